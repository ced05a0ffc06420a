// Package edit holds the operator's changes to the fields of requests and responses.
package edit

import (
	"slices"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Change removes a field, or sets it.
type Change struct {
	// Value is empty to remove the field.
	Name, Value string
	// Source names the file or variable that holds a secret Value. It is empty for any other.
	Source string
}

// List has at most one Change for each name.
type List []Change

// Changes reports whether the list sets or removes a field.
func (l List) Changes(name string) bool {
	return slices.ContainsFunc(l, func(c Change) bool { return fields.Same(c.Name, name) })
}

// Then returns the changes of both lists. Where they name the same field, next wins.
func (l List) Then(next List) List {
	return append(slices.DeleteFunc(slices.Clone(l), func(c Change) bool { return next.Changes(c.Name) }), next...)
}

// Edits are the changes that one origin or one rule makes.
type Edits struct{ Request, Response List }

// Chain is the changes to one message: the origin's, and the rule's, which win.
// They are joined at each use, because the pairs can be too many to prepare.
type Chain struct{ Origin, Rule List }

// IsEmpty reports whether the message stays as it is.
func (c *Chain) IsEmpty() bool { return len(c.Origin) == 0 && len(c.Rule) == 0 }

// All yields the changes that take effect.
func (c *Chain) All(yield func(Change) bool) {
	for _, change := range c.Origin {
		if !c.Rule.Changes(change.Name) && !yield(change) {
			return
		}
	}
	for _, change := range c.Rule {
		if !yield(change) {
			return
		}
	}
}

// Find returns the change to a field, if there is one.
func (c *Chain) Find(name string) (Change, bool) {
	for _, list := range [...]List{c.Rule, c.Origin} {
		for i := range list {
			if fields.Same(list[i].Name, name) {
				return list[i], true
			}
		}
	}
	return Change{}, false
}
