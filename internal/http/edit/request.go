package edit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Meaning sums up changes to requests for the cache's keys, as they change what
// the origin answers. It is empty for an empty list. A secret counts by its source,
// so that keys reveal nothing of it and a new value keeps the cache. Snapshots
// hold keys, so the result for given changes must never change.
func (l List) Meaning() string {
	var parts []string
	for _, c := range l {
		if c.Source != "" {
			c.Value = ""
		}
		parts = append(parts, fmt.Sprintf(" %q %q %q", strings.ToLower(c.Name), c.Value, c.Source))
	}
	slices.Sort(parts)
	return strings.Join(parts, "")
}

// ApplyToRequest changes the fields that an origin is about to be sent.
func (c *Chain) ApplyToRequest(request *fields.List, withSecrets bool) {
	for change := range c.All {
		request.Delete(change.Name)
		if change.Value != "" && (withSecrets || change.Source == "") {
			request.Add(change.Name, change.Value)
		}
	}
}
