// Package suggest finds the valid name that a mistyped one was meant to be.
package suggest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxTyped bounds the quadratic edit distance; no valid name is this long.
const maxTyped = 64

// Nearest returns the candidate closest to typed, or "" if there are none.
// Case is ignored, and the first candidate wins a tie.
func Nearest(typed string, candidates []string) string {
	typed = strings.ToLower(typed[:min(len(typed), maxTyped)])
	nearest, least := "", 0
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(typed, strings.ToLower(candidate))
		if nearest == "" || distance < least {
			nearest, least = candidate, distance
		}
	}
	return nearest
}
