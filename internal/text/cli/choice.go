package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

// Match returns the name that typed spells, whatever its case and hyphens.
// For a typo the error names the nearest; kind says what the names are.
func Match(kind, typed string, names []string) (string, error) {
	for _, name := range names {
		if strings.EqualFold(separators.Replace(typed), separators.Replace(name)) {
			return name, nil
		}
	}
	return "", fmt.Errorf("unknown %s %q; did you mean %q? (one of: %s)",
		kind, typed, suggest.Nearest(typed, names), strings.Join(names, ", "))
}

// Choice returns a flag that stores one of names in target, whose current
// value is the default.
func Choice(target *string, names ...string) pflag.Value {
	return choice{target, names}
}

type choice struct {
	target *string
	names  []string
}

func (c choice) Set(typed string) error {
	name, err := Match("value", typed, c.names)
	if err == nil {
		*c.target = name
	}
	return err
}

func (c choice) String() string { return *c.target }
func (c choice) Type() string   { return strings.Join(c.names, "|") }
