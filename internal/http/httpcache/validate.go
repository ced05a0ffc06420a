package httpcache

import (
	"net/http"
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
		return listsTag(tags, response.Get("Etag"))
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

// listsTag reports whether the lines of If-None-Match match an entity tag, which may be empty.
func listsTag(lines []string, etag string) bool {
	for _, rest := range lines {
		for rest != "" {
			var tag string
			// Unlike a quoted string, an entity tag has no escapes (RFC 9110 §8.8.3).
			tag, rest = cutList(rest, false)
			if tag == "*" || etag != "" && weaklyEqual(tag, etag) {
				return true
			}
		}
	}
	return false
}

func weaklyEqual(a, b string) bool {
	return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// DescribesBody reports whether a field is left out of a 304 (RFC 9110 §15.4.5).
func DescribesBody(name string) bool {
	return fields.HasPrefix(name, "Content-") && !fields.Same(name, "Content-Location") && !fields.HasPrefix(name, "Content-Security-Policy")
}

// AddValidators makes an outgoing request conditional on a stored response.
func AddValidators(request *fields.List, stored Description) {
	if etag := stored.Head.Get("Etag"); etag != "" {
		request.Set("If-None-Match", etag)
	}
	if modified := validatingDate(int(stored.Facts.Status), stored.Head); modified != "" {
		request.Set("If-Modified-Since", modified)
	}
}

// validatingDate is empty for an error or a redirect. The page that takes its
// place may well be older, and the 304 for that page would renew the error.
func validatingDate[G getter](status int, response G) string {
	if status >= http.StatusMultipleChoices {
		return ""
	}
	return response.Get("Last-Modified")
}
