package edit

import (
	"net/http"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Drops reports whether a response loses its own lines of a field.
func (c *Chain) Drops(name string, status int) bool {
	change, found := c.Find(name)
	// Vary is only added to, as the body still depends on the fields that it names.
	// A cookie that is set must not cost the visitor the origin's.
	adds := change.Value != "" && fields.OneOf(name, "Vary", "Set-Cookie")
	return found && !adds && change.appliesTo(status)
}

// AppendLines appends the fields that a response gains, less those for which
// omit, which may be nil, is true.
func (c *Chain) AppendLines(dst []byte, status int, omit func(name string) bool) []byte {
	for change := range c.All {
		if change.Value != "" && change.appliesTo(status) && (omit == nil || !omit(change.Name)) {
			dst = fields.AppendLine(dst, change.Name, change.Value)
		}
	}
	return dst
}

// WithoutRemoved returns a 1xx response's fields, or a trailer, less those that are removed.
func (c *Chain) WithoutRemoved(list fields.List) fields.List {
	if c.IsEmpty() {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), func(f fields.Field) bool {
		change, found := c.Find(f.Name)
		return found && change.Value == ""
	})
}

// appliesTo keeps a lifetime that is meant for a page from making an error last as long.
func (c *Change) appliesTo(status int) bool {
	return status < http.StatusBadRequest || !fields.OneOf(c.Name, "Cache-Control", "Expires", "Cdn-Cache-Control", "Surrogate-Control")
}
