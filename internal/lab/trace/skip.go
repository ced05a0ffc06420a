package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// SkipKind says what a line that was left out means for a cache.
type SkipKind int

const (
	// Unread is a line that is malformed or no request at all.
	Unread SkipKind = iota
	// Uncacheable is a request that goes to the origin whatever the cache's size.
	Uncacheable
	// Unsized is a request that could be cached, for an object of unknown size.
	Unsized
)

// Skip counts the lines that were left out for one reason.
type Skip struct {
	Reason string
	Kind   SkipKind
	Lines  int64
	// Bytes sums the logged sizes of lines that are requests.
	Bytes     int64
	FirstLine int64
	// File holds the first line, in a trace of several files.
	File string
}

// Skips are all the lines left out of a trace, the commonest reason first.
type Skips []Skip

// Of returns the skips of one kind.
func (s Skips) Of(kind SkipKind) Skips {
	return slices.DeleteFunc(slices.Clone(s), func(skip Skip) bool { return skip.Kind != kind })
}

// Bytes is the total of the logged sizes.
func (s Skips) Bytes() int64 {
	var total int64
	for _, skip := range s {
		total = addBytes(total, skip.Bytes)
	}
	return total
}

// addBytes stops short of overflow, also when a trace's own bytes are added.
func addBytes(a, b int64) int64 { return min(a+b, math.MaxInt64-maxTotalBytes-1) }

// plus adds the skips of another file.
func (s Skips) plus(more Skips, file string) Skips {
	for _, skip := range more {
		i := slices.IndexFunc(s, func(known Skip) bool { return known.Reason == skip.Reason })
		if i < 0 {
			skip.File = file
			s = append(s, skip)
			continue
		}
		s[i].Lines += skip.Lines
		s[i].Bytes = addBytes(s[i].Bytes, skip.Bytes)
	}
	slices.SortStableFunc(s, func(a, b Skip) int { return cmp.Compare(b.Lines, a.Lines) })
	return s
}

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
		place = fmt.Sprint(place, " ", skip.FirstLine)
		if skip.File != "" {
			place += " of " + skip.File
		}
		reasons = append(reasons, fmt.Sprintf("%s %s (%s)", humanize.Comma(skip.Lines), skip.Reason, place))
	}
	total := s.Lines()
	return fmt.Sprintf("skipped %s %s: %s", humanize.Comma(total), english.PluralWord(int(total), "line", ""), strings.Join(reasons, ", "))
}

// skipReason is the error for a line that is left out. It reads after a count.
type skipReason struct {
	kind SkipKind
	text string
}

func (r *skipReason) Error() string { return r.text }

var (
	errAboveData     = &skipReason{Unread, "above the data"}
	errComment       = &skipReason{Unread, "commented out"}
	errHeaderAgain   = &skipReason{Unread, "repeating the header"}
	errEmptyRow      = &skipReason{Unread, "with only empty cells"}
	errUnitsRow      = &skipReason{Unread, "giving units"}
	errTotalsRow     = &skipReason{Unread, "giving totals"}
	errNotLogLine    = &skipReason{Unread, "malformed, not in the common or combined log format"}
	errNotInFormat   = &skipReason{Unread, "malformed, not as --log-format has it"}
	errUnlikeOthers  = &skipReason{Unread, "malformed, without a request, a status and a size"}
	errNotW3C        = &skipReason{Unread, "malformed, not as #Fields has it"}
	errNotPairs      = &skipReason{Unread, "malformed, not names with values"}
	errNotSent       = &skipReason{Unread, "that the browser answered itself"}
	errNotJSON       = &skipReason{Unread, "malformed, not a whole JSON object"}
	errNotRequest    = &skipReason{Unread, "without a request's fields"}
	errBadRequest    = &skipReason{Unread, "with a malformed request"}
	errBadStatus     = &skipReason{Unread, "with a malformed status"}
	errBadSize       = &skipReason{Unread, "with a malformed size"}
	errNotGET        = &skipReason{Uncacheable, "not GET"}
	errUncacheable   = &skipReason{Uncacheable, "logged as uncacheable"}
	errUnsizedRepeat = &skipReason{Unsized, "with status 304 before the object's size was known"}
	errUnsizedPart   = &skipReason{Unsized, "with status 206 before the object's whole size was known"}
)

type skipCounter map[*skipReason]*Skip

func (c *skipCounter) add(reason *skipReason, line int64, size []byte) {
	if *c == nil {
		*c = skipCounter{}
	}
	skip := (*c)[reason]
	if skip == nil {
		skip = &Skip{Reason: reason.text, Kind: reason.kind, FirstLine: line}
		(*c)[reason] = skip
	}
	skip.Lines++
	size = bytes.TrimPrefix(trimZeroFraction(size), []byte("+"))
	if sent, ok := parseDigits(size); ok && reason.kind != Unread && sent <= MaxSize {
		skip.Bytes = addBytes(skip.Bytes, int64(sent))
	}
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
