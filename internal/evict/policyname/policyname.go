// Package policyname matches policy names as people type them.
package policyname

import (
	"fmt"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

func fold(name string) string { return separators.Replace(strings.ToLower(name)) }

// Index finds typed among names, whatever its case, hyphens, underscores and
// spaces. The error for an unknown name suggests the nearest.
func Index(typed string, names []string) (int, error) {
	folded := fold(typed)
	for i, name := range names {
		if fold(name) == folded {
			return i, nil
		}
	}
	return 0, fmt.Errorf("unknown policy %q (did you mean %q?)", typed, suggest.Nearest(typed, names))
}
