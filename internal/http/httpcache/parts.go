package httpcache

import (
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// maxValidator is the longest validator by which parts are combined.
const maxValidator = 512

// Part is what a 206 holds of a body of the given Size.
type Part struct {
	Range
	Size int64
}

// IsWhole reports whether the part is all of the body.
func (p Part) IsWhole() bool { return p.Start == 0 && p.End == p.Size }

// ReadPart reads a 206's Content-Range. It reports false unless that is one
// range of a known size, and agrees with length, which is -1 if it is not known.
func ReadPart(response fields.List, length int64) (Part, bool) {
	lines := response.Values("Content-Range")
	if len(lines) != 1 {
		return Part{}, false
	}
	unit, rest, _ := strings.Cut(lines[0], " ")
	from, rest, _ := strings.Cut(rest, "-")
	to, total, _ := strings.Cut(rest, "/")
	const tooLarge = 1 << 60
	first, hasFirst := parseDigits(from, tooLarge)
	last, hasLast := parseDigits(to, tooLarge)
	size, hasSize := parseDigits(total, tooLarge)
	wellFormed := fields.Same(unit, "bytes") && hasFirst && hasLast && hasSize && first <= last && last < size && size < tooLarge
	return Part{Range{first, last + 1}, size}, wellFormed && (length < 0 || length == last+1-first)
}

// DescribesPart reports whether a field of a 206 is about the part, not the whole.
func DescribesPart(name string) bool {
	return fields.OneOf(name, "Content-Length", "Content-Range", "Content-Digest", "Content-MD5")
}

// StrongValidator returns what proves that two parts are of the same bytes, as
// If-Range takes it, or "" if the response has none (RFC 9110 §8.8.1, §13.1.5).
func StrongValidator(response fields.List, now time.Time) string {
	if tags := response.Values("ETag"); len(tags) > 0 {
		tag := tags[0]
		if len(tags) > 1 || len(tag) < 2 || len(tag) > maxValidator || tag[0] != '"' || tag[len(tag)-1] != '"' {
			return ""
		}
		return tag
	}
	modified, isModified := parseDateField(response.Values("Last-Modified"), now)
	date, dated := parseDate(response.Get("Date"), now)
	if !isModified || !dated || !date.After(modified) {
		return "" // the file could have changed again within that second
	}
	return response.Get("Last-Modified")
}

// IsSameVersion reports whether the answer to an If-Range with the validator is
// of the stored response's bytes. A 206 may leave out all but the ETag (RFC 9110 §15.3.7).
func IsSameVersion(r Response, validator string, stored fields.Block) bool {
	agrees := func(name, want string) bool {
		got := r.Fields.Get(name)
		return got == want || got == "" && r.Status == http.StatusPartialContent
	}
	if !agrees("Content-Encoding", stored.Get("Content-Encoding")) {
		return false
	}
	if strings.HasPrefix(validator, `"`) {
		return r.Fields.Get("ETag") == validator
	}
	return agrees("Last-Modified", validator) && agrees("ETag", stored.Get("ETag"))
}

// AcceptsRanges reports whether the origin says that it serves parts.
func AcceptsRanges(response fields.List) bool {
	for unit := range Members(response.Values("Accept-Ranges")) {
		if fields.Same(unit, "bytes") {
			return true
		}
	}
	return false
}

// Widen returns the value of a Range field for the one run of whole slices that
// holds all of the set, whatever the body's size turns out to be. For ranges out
// of order that is the whole body, as only that answers them in a single reading.
func (s RangeSet) Widen(sliceSize int64) string {
	const endless = math.MaxInt64 / 2
	start, end := int64(endless), int64(0)
	for _, r := range s {
		switch {
		case r.Start >= end:
			start, end = min(start, r.Start), r.End
		case len(s) == 1:
			// A slice begins somewhere in the bytes that are added.
			return "bytes=-" + strconv.FormatInt(min(r.End, endless)+sliceSize-1, 10)
		default:
			return "bytes=0-"
		}
	}
	from := "bytes=" + strconv.FormatInt(start/sliceSize*sliceSize, 10) + "-"
	if end >= endless {
		return from
	}
	return from + strconv.FormatInt((end+sliceSize-1)/sliceSize*sliceSize-1, 10)
}

// IsOpenEnded reports whether the set asks for all that follows some offset, as
// a player does that will stop reading when it likes.
func (s RangeSet) IsOpenEnded() bool {
	return len(s) == 1 && s[0].Start >= 0 && s[0].End == math.MaxInt64
}

// IsSliced reports whether the facts are those of an object whose body is
// stored apart from it, in slices.
func (f *Facts) IsSliced() bool { return f.has(flagSliced) }

// IsSlice reports whether the facts are those of one such slice.
func (f *Facts) IsSlice() bool { return f.Status == http.StatusPartialContent }

// Sliced returns the description of an object whose body is stored in slices.
func (d Description) Sliced() Description {
	d.Facts.Flags |= flagSliced
	return d
}

// Slice returns the description of each of the object's slices. The object
// decides when they may be used, so they have no end of their own. They have
// its tags and type, so that a purge takes them too.
func (d Description) Slice() Description {
	return Description{
		Facts: Facts{
			Born: d.Facts.Born, Arrived: d.Facts.Arrived, Lifetime: maxSeconds.duration(),
			WhileRevalidate: -1, IfError: -1, Status: http.StatusPartialContent, Flags: flagExplicit | flagValidator,
		},
		Head: ForPurges(d.Head),
	}
}
