package config

import (
	"fmt"
	"reflect"
	"slices"
)

// fileValue is what the file gave a setting, and where.
type fileValue struct {
	setting
	at place
}

// fileValues copies the settings that the file gave, before anything overrides them.
func (c *Config) fileValues() (values []fileValue) {
	copied := *c
	for _, s := range settings(&copied) {
		if at, given := c.places[s.path]; given {
			values = append(values, fileValue{s, at})
		}
	}
	return values
}

// noteOverridden lists the file's settings that a flag or a variable has changed.
func (c *Config) noteOverridden(values []fileValue) {
	now := byPath(c)
	for _, v := range values {
		if !reflect.DeepEqual(v.value.Interface(), now[v.path].Interface()) {
			cause := fmt.Errorf("has no effect, because %s overrides it; restart without that to use the file's value", c.winner(v.path).name)
			c.Overridden = append(c.Overridden, (&Error{v.at, v.path, cause}).Error())
		}
	}
}

// winner is the place whose value a setting has. The selector's three settings
// are one choice, so any of them can override the others.
func (c *Config) winner(path string) place {
	winner, choice := c.places[path], []string{"selector", "policy", "model"}
	if slices.Contains(choice, path) {
		for _, other := range choice {
			if c.places[other].layer > winner.layer {
				winner = c.places[other]
			}
		}
	}
	return winner
}
