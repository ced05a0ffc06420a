package httpcache

import (
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// NotModified evaluates a client's conditions against a response (RFC 9111 §4.3.2).
func NotModified[G getter](request Header, status int, response G, now time.Time) bool {
	if status < 200 || status > 299 {
		return false
	}
	if tags := request.Values("If-None-Match"); len(tags) > 0 {
		etag := response.Get("Etag")
		for _, rest := range tags {
			for rest != "" {
				var tag string
				// Unlike a quoted string, an entity tag has no escapes (RFC 9110 §8.8.3).
				if tag, rest = cutList(rest, false); tag == "*" || etag != "" && weaklyEqual(tag, etag) {
					return true
				}
			}
		}
		return false
	}
	since, ok := parseDateField(request.Values("If-Modified-Since"), now)
	if !ok {
		return false
	}
	modified, ok := parseDate(response.Get("Last-Modified"), now)
	if !ok {
		modified, ok = parseDate(response.Get("Date"), now)
	}
	return ok && !modified.After(since)
}

func weaklyEqual(a, b string) bool {
	return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// DescribesBody reports whether a field is left out of a 304 (RFC 9110 §15.4.5).
func DescribesBody(name string) bool {
	return fields.HasPrefix(name, "Content-") && !fields.Same(name, "Content-Location") && !fields.HasPrefix(name, "Content-Security-Policy")
}

// AddValidators makes an outgoing request conditional on a stored response.
func AddValidators(request *fields.List, stored fields.Block) {
	if etag := stored.Get("Etag"); etag != "" {
		request.Set("If-None-Match", etag)
	}
	if modified := stored.Get("Last-Modified"); modified != "" {
		request.Set("If-Modified-Since", modified)
	}
}

// Confirms reports whether a 304 speaks of the stored response (RFC 9111 §4.3.4).
func Confirms(update fields.List, stored fields.Block, now time.Time) bool {
	if etag, kept := update.Get("Etag"), stored.Get("Etag"); etag != "" && kept != "" {
		return weaklyEqual(etag, kept)
	}
	modified, kept := update.Get("Last-Modified"), stored.Get("Last-Modified")
	return modified == "" || kept == "" || sameDate(modified, kept, now)
}

// HeadConfirms reports whether a 200 to HEAD describes the stored body (RFC 9111 §4.3.5).
func HeadConfirms(update fields.List, stored fields.Block, size int64, now time.Time) bool {
	etag, modified, length := update.Get("Etag"), update.Get("Last-Modified"), update.Get("Content-Length")
	return (etag == "" || etag == stored.Get("Etag")) &&
		(modified == "" || sameDate(modified, stored.Get("Last-Modified"), now)) &&
		(length == "" || length == strconv.FormatInt(size, 10)) &&
		update.Get("Content-Encoding") == stored.Get("Content-Encoding")
}

func sameDate(a, b string, now time.Time) bool {
	first, ok := parseDate(a, now)
	second, _ := parseDate(b, now)
	return a == b || ok && first.Equal(second)
}

// Merge returns the stored fields as a 304 or a HEAD response updates them
// (RFC 9111 §3.2). The old Date goes in any case, so that the age restarts.
func Merge(stored fields.Block, update fields.List) fields.List {
	// Origins that compress on the fly weaken the tag of a 200 but not of a
	// 304. The strong one would let If-Range mix the two encodings.
	strengthens := "W/"+update.Get("ETag") == stored.Get("ETag")
	updates := func(name string) bool {
		return !fields.Same(name, "Content-Length") && (!strengthens || !fields.Same(name, "ETag"))
	}
	merged := stored.List()
	merged.DeleteFunc(func(name string) bool { return fields.Same(name, "Date") || updates(name) && update.Has(name) })
	for _, field := range update {
		if updates(field.Name) {
			merged = append(merged, field)
		}
	}
	return merged
}
