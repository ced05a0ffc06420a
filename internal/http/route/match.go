package route

import (
	"iter"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Match selects requests. Each list that is not empty must match, by any member.
type Match struct {
	Paths   []string
	Methods []string
	// Headers have a canonical Name; in Cookies it is a pattern too.
	Headers, Cookies []Pair
}

// Pair matches a name and a value.
type Pair struct{ Name, Value string }

func (m *Match) holds(r *Request, path string) bool {
	return m.takesPath(path) &&
		(len(m.Methods) == 0 || slices.Contains(m.Methods, r.Method)) &&
		(len(m.Headers) == 0 || m.takesHeader(r.Header)) &&
		(len(m.Cookies) == 0 || m.takesCookie(r.Header))
}

func (m *Match) takesPath(path string) bool {
	return len(m.Paths) == 0 || globAny(m.Paths, path)
}

func (m *Match) takesHeader(h httpcache.Header) bool {
	for _, want := range m.Headers {
		for _, value := range h.Values(want.Name) {
			if glob(want.Value, value) {
				return true
			}
		}
	}
	return false
}

func (m *Match) takesCookie(h httpcache.Header) bool {
	for name, value := range cookies(h) {
		for _, want := range m.Cookies {
			if glob(want.Name, name) && glob(want.Value, value) {
				return true
			}
		}
	}
	return false
}

// cookies yields every pair. net/http skips those it finds invalid, which an
// origin may still accept.
func cookies(h httpcache.Header) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, rest := range h.Values("Cookie") {
			for rest != "" {
				var pair string
				pair, rest, _ = strings.Cut(rest, ";")
				name, value, _ := strings.Cut(pair, "=")
				if !yield(strings.TrimSpace(name), strings.TrimSpace(value)) {
					return
				}
			}
		}
	}
}

func globAny(patterns []string, text string) bool {
	for _, pattern := range patterns {
		if glob(pattern, text) {
			return true
		}
	}
	return false
}

// glob matches text against a pattern in which * is any run of bytes.
func glob(pattern, text string) bool {
	literal, pattern, starred := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, literal)
	if !ok || !starred {
		return ok && text == ""
	}
	for {
		if literal, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(text, literal)
		}
		if _, text, ok = strings.Cut(text, literal); !ok {
			return false
		}
	}
}

// Respelled stands, among a field's values, for a line that was sent under
// another spelling of the name, such as X_Lang for X-Lang. Some origins read
// such a line and others do not, so it must equal no value that a client can
// send, and none holds a carriage return.
func Respelled(name, value string) string { return "\r" + name + ": " + value }
