package route

import (
	"slices"
	"strings"
	"unicode/utf8"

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

// verdict says whether a request matches. A greater one is more certain.
type verdict uint8

const (
	no verdict = iota
	// maybe: not as it is written, but to an origin that is lenient about
	// letter case, or about the spelling of a field or a cookie.
	maybe
	yes
)

// subject is a request under one reading of its path.
type subject struct {
	method, hostname string
	// path is decoded. In foldable, the letters outside ASCII are in lower case.
	path, foldable string
	header         httpcache.Header
}

func (s subject) withPath(path string) subject {
	s.path, s.foldable = path, foldable(path)
	return s
}

// foldable returns a text whose case can be ignored a byte at a time.
func foldable(text string) string {
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return strings.ToLower(text)
		}
	}
	return text
}

func (r *Route) judge(s *subject) verdict {
	if r.Host != "" && !glob(r.Host, s.hostname) {
		return no
	}
	return r.judgePath(s)
}

func (r *Route) judgePath(s *subject) verdict {
	if r.PathPrefix == "" || firstSegments(s.path, len(r.PathPrefix)) == r.PathPrefix {
		return yes
	}
	if prefix := foldable(r.PathPrefix); globFolded(prefix, firstSegments(s.foldable, len(prefix)), lower) {
		return maybe
	}
	return no
}

// firstSegments returns a path's first n bytes if a segment ends there, and otherwise "".
func firstSegments(path string, n int) string {
	if len(path) == n || len(path) > n && path[n] == '/' {
		return path[:n]
	}
	return ""
}

func (m *Match) judge(s *subject) verdict {
	if len(m.Methods) > 0 && !slices.Contains(m.Methods, s.method) {
		return no
	}
	v := m.judgePath(s)
	if v != no && len(m.Headers) > 0 {
		v = min(v, m.judgeHeaders(s.header))
	}
	if v != no && len(m.Cookies) > 0 {
		v = min(v, m.judgeCookies(s.header))
	}
	return v
}

func (m *Match) judgePath(s *subject) verdict {
	if len(m.Paths) == 0 || globAny(m.Paths, s.path) {
		return yes
	}
	for _, pattern := range m.Paths {
		if globFolded(foldable(pattern), s.foldable, lower) {
			return maybe
		}
	}
	return no
}

func (m *Match) judgeHeaders(h httpcache.Header) verdict {
	v := no
	for _, want := range m.Headers {
		for _, line := range h.Values(want.Name) {
			switch value, respelled := cutRespelled(line); {
			case !glob(want.Value, value):
			case respelled:
				v = maybe
			default:
				return yes
			}
		}
	}
	return v
}

func (m *Match) judgeCookies(h httpcache.Header) verdict {
	v := no
	for c := range cookies(h) {
		for _, want := range m.Cookies {
			if glob(want.Name, c.name) && glob(want.Value, c.value) {
				return yes
			}
			if v == no && c.mayBe(want) {
				v = maybe
			}
		}
	}
	return v
}

// Respelled stands, among a field's values, for a line that was sent under
// another spelling of the name, such as X_Lang for X-Lang. Some origins read
// such a line and others do not, so it must equal no value that a client can
// send, and none holds a carriage return.
func Respelled(name, value string) string { return "\r" + name + ": " + value }

func cutRespelled(line string) (value string, respelled bool) {
	if !strings.HasPrefix(line, "\r") {
		return line, false
	}
	_, value, _ = strings.Cut(line, ": ")
	return value, true
}
