package httpcache

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// maxRanges bounds the parts of one answer; a request with more gets the whole body.
const maxRanges = 200

// Range is the bytes from Start up to, but not including, End.
type Range struct{ Start, End int64 }

// AppendContentRange appends the value of the Content-Range field.
func (r Range) AppendContentRange(dst []byte, size int64) []byte {
	dst = strconv.AppendInt(append(dst, "bytes "...), r.Start, 10)
	dst = strconv.AppendInt(append(dst, '-'), r.End-1, 10)
	return strconv.AppendInt(append(dst, '/'), size, 10)
}

// RangeSet is a parsed Range field. A suffix of n bytes has a Start of -1 and an End of n.
type RangeSet []Range

// ParseRanges returns nil for a field that is absent or must be ignored (RFC 9110 §14.2).
func ParseRanges(lines []string) RangeSet {
	if len(lines) != 1 {
		return nil
	}
	unit, list, _ := strings.Cut(lines[0], "=")
	if !strings.EqualFold(unit, "bytes") {
		return nil
	}
	const endless = math.MaxInt64 - 1
	var set RangeSet
	for member := range Members([]string{list}) {
		from, to, dashed := strings.Cut(member, "-")
		first, hasFirst := parseDigits(from, endless)
		last, hasLast := parseDigits(to, endless)
		switch {
		case !dashed || len(set) == maxRanges:
			return nil
		case from == "" && hasLast:
			set = append(set, Range{-1, last})
		case hasFirst && to == "":
			set = append(set, Range{first, endless + 1})
		case hasFirst && hasLast && first <= last:
			set = append(set, Range{first, last + 1})
		default:
			return nil
		}
	}
	return set
}

// FirstOffset is where the first range starts, as far as that is known without the size.
func (s RangeSet) FirstOffset() int64 {
	if len(s) == 0 {
		return 0
	}
	return max(s[0].Start, 0)
}

// Resolve cuts the set to a body of the given size. No ranges and true mean
// the whole body; false means that the set cannot be satisfied.
func (s RangeSet) Resolve(size int64) (ranges []Range, satisfiable bool) {
	remaining := size
	for _, r := range s {
		if r.Start < 0 {
			if size == 0 && r.End > 0 {
				return nil, true
			}
			r = Range{max(size-r.End, 0), size}
		}
		if r.End = min(r.End, size); r.Start >= r.End {
			continue
		}
		// Overlapping ranges must not multiply the answer.
		if remaining -= r.End - r.Start; remaining < 0 {
			return nil, true
		}
		ranges = append(ranges, r)
	}
	return ranges, len(ranges) > 0 || len(s) == 0
}

// RangeApplies evaluates If-Range, which takes strong validators only (RFC 9110 §13.1.5).
func RangeApplies[G getter](request Header, response G, now time.Time) bool {
	lines := request.Values("If-Range")
	if len(lines) != 1 {
		return len(lines) == 0
	}
	if strings.HasPrefix(lines[0], `"`) {
		return lines[0] == response.Get("Etag")
	}
	wanted, ok := parseDate(lines[0], now)
	modified, _ := parseDate(response.Get("Last-Modified"), now)
	date, _ := parseDate(response.Get("Date"), now)
	// A date is strong only if the file could not have changed again within its second.
	return ok && wanted.Equal(modified) && date.After(modified)
}
