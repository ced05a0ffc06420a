package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Skip counts the lines that were left out for one reason.
type Skip struct {
	Reason    string `json:"reason"`
	Lines     int64  `json:"lines"`
	FirstLine int64  `json:"first_line"`
}

// Skips are all the lines left out of a file, the commonest reason first.
type Skips []Skip

// Lines is the total.
func (s Skips) Lines() int64 {
	var total int64
	for _, skip := range s {
		total += skip.Lines
	}
	return total
}

func (s Skips) String() string {
	var reasons []string
	for _, skip := range s {
		place := "first at line"
		if skip.Lines == 1 {
			place = "line"
		}
		reasons = append(reasons, fmt.Sprintf("%s %s (%s %d)", humanize.Comma(skip.Lines), skip.Reason, place, skip.FirstLine))
	}
	total := s.Lines()
	return fmt.Sprintf("skipped %s %s: %s", humanize.Comma(total), english.PluralWord(int(total), "line", ""), strings.Join(reasons, ", "))
}

// skipReason is the error for a line that is left out. It reads after a count.
type skipReason struct{ text string }

func (r *skipReason) Error() string { return r.text }

var (
	errAboveData     = &skipReason{"above the data"}
	errComment       = &skipReason{"commented out"}
	errHeaderAgain   = &skipReason{"repeating the header"}
	errEmptyRow      = &skipReason{"with only empty cells"}
	errUnitsRow      = &skipReason{"giving units"}
	errTotalsRow     = &skipReason{"giving totals"}
	errNotLogLine    = &skipReason{"malformed, not in the common or combined log format"}
	errNotJSON       = &skipReason{"malformed, not a whole JSON object"}
	errNotRequest    = &skipReason{"without a request's fields"}
	errBadRequest    = &skipReason{"with a malformed request"}
	errBadStatus     = &skipReason{"with a malformed status"}
	errBadSize       = &skipReason{"with a malformed size"}
	errNotGET        = &skipReason{"not GET"}
	errUncacheable   = &skipReason{"logged as uncacheable"}
	errUnsizedRepeat = &skipReason{"with status 304 before the object's size was known"}
	errUnsizedPart   = &skipReason{"with status 206 before the object's whole size was known"}
)

type skipCounter map[*skipReason]*Skip

func (c *skipCounter) add(reason *skipReason, line int64) {
	if *c == nil {
		*c = skipCounter{}
	}
	skip := (*c)[reason]
	if skip == nil {
		skip = &Skip{Reason: reason.text, FirstLine: line}
		(*c)[reason] = skip
	}
	skip.Lines++
}

func (c skipCounter) sorted() Skips {
	var skips Skips
	for _, skip := range c {
		skips = append(skips, *skip)
	}
	slices.SortFunc(skips, func(a, b Skip) int {
		return cmp.Or(cmp.Compare(b.Lines, a.Lines), cmp.Compare(a.FirstLine, b.FirstLine))
	})
	return skips
}
