package edit

import (
	"net/http"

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

// appliesTo keeps a lifetime that is meant for a page from making an error last as long.
func (c *Change) appliesTo(status int) bool {
	return status < http.StatusBadRequest || !fields.OneOf(c.Name, "Cache-Control", "Expires", "Cdn-Cache-Control", "Surrogate-Control")
}
