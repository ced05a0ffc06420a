package httpcache

import (
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Confirms reports whether a 304 speaks of the stored response (RFC 9111 §4.3.4).
func Confirms(update fields.List, stored fields.Block, now time.Time) bool {
	if etag, kept := update.Get("ETag"), stored.Get("ETag"); etag != "" && kept != "" {
		return weaklyEqual(etag, kept)
	}
	modified, kept := update.Get("Last-Modified"), stored.Get("Last-Modified")
	return modified == "" || kept == "" || sameDate(modified, kept, now)
}

// HeadConfirms reports whether a 200 to HEAD describes the stored body (RFC 9111
// §4.3.5). Unlike a 304 it answers no condition, so it must show a validator.
func HeadConfirms(update fields.List, stored fields.Block, size int64, now time.Time) bool {
	etag, modified, length := update.Get("ETag"), update.Get("Last-Modified"), update.Get("Content-Length")
	return (etag != "" || modified != "") &&
		(etag == "" || etag == stored.Get("ETag")) &&
		(modified == "" || sameDate(modified, stored.Get("Last-Modified"), now)) &&
		(length == "" || length == strconv.FormatInt(size, 10)) &&
		update.Get("Content-Encoding") == stored.Get("Content-Encoding")
}

// CanTake reports whether the body can stay in its stored form under the fields
// of a 304 or a HEAD. If not, the response must be fetched again.
func (d Description) CanTake(update fields.List) bool {
	switch {
	case d.Facts.IsRecodable():
		return !ForbidsTransform(update)
	case d.Facts.IsSliced():
		// Slices are filed under the first variant, where those for one user must not go.
		return d.Variant.Covers(update)
	}
	return true
}

func sameDate(a, b string, now time.Time) bool {
	first, ok := parseDate(a, now)
	second, _ := parseDate(b, now)
	return a == b || ok && first.Equal(second)
}

// Renew applies a 304 or a response to HEAD that confirms a stored response
// (RFC 9111 §3.2). It returns the fields for the client that asked, and what
// Describe makes of them.
func Renew(request Header, stored Description, update Response, o *Overrides) (fields.List, Description, Reason) {
	update.Status = int(stored.Facts.Status)
	update.Fields = merge(stored.Head, update.Fields)
	renewed, refusal := Describe(request, update, o)
	if stored.Facts.IsRecodable() {
		form, _ := ReadForm(stored.Head)
		update.Fields, renewed = form.Source.Arrange(update.Fields), renewed.Recodable(form.Source)
	}
	if refusal == None && renewed.Variant.names() == stored.Variant.names() {
		// The body still serves whom it served, though this request may only be
		// close to the one that fetched it.
		renewed.Variant = stored.Variant
	}
	renewed.Facts.mark(flagSliced, stored.Facts.IsSliced())
	return update.Fields, renewed, refusal
}

// merge returns the stored fields with those that the update may replace.
func merge(stored fields.Block, update fields.List) fields.List {
	merged := stored.List()
	// Origins that compress on the fly weaken or drop the tag of a 200 but not of
	// a 304. The strong one would let If-Range mix the two encodings.
	strongTag := !strings.HasPrefix(update.Get("ETag"), "W/")
	replaces := func(name string) bool {
		return !isFixedByBody(name) && !fields.Same(name, "Vary") && (!strongTag || !fields.Same(name, "ETag"))
	}
	// The old Date goes in any case, so that the age restarts.
	merged.DeleteFunc(func(name string) bool { return fields.Same(name, "Date") || replaces(name) && update.Has(name) })
	for _, field := range update {
		if replaces(field.Name) {
			merged = append(merged, field)
		}
	}
	widenVary(&merged, update.Values("Vary"))
	return merged
}

// isFixedByBody lists the fields that only a new body can change.
func isFixedByBody(name string) bool {
	return fields.OneOf(name, "Content-Length", "Content-Encoding", "Content-Range", "Content-Language",
		"Content-MD5", "Content-Digest", "Repr-Digest", "Digest")
}

// widenVary adds to Vary the names that it lacks. None is ever removed, because
// the stored body was made for the values of them all.
func widenVary(response *fields.List, lines []string) {
	var names []string
	known := make(map[string]bool)
	add := func(lines []string) {
		for name := range Members(lines) {
			if lower := strings.ToLower(name); !known[lower] {
				known[lower] = true
				names = append(names, name)
			}
		}
	}
	add(response.Values("Vary"))
	kept := len(names)
	add(lines)
	if len(names) > kept {
		response.Set("Vary", strings.Join(names, ", "))
	}
}
