package route

import (
	"strings"
)

// NormalizeHost lower-cases a host and drops the scheme's own port.
func NormalizeHost(host string, secure bool) string {
	if secure {
		return strings.TrimSuffix(strings.ToLower(host), ":443")
	}
	return strings.TrimSuffix(strings.ToLower(host), ":80")
}

// SplitHost returns a host's name, without the dot that may end it, and its port, if any.
func SplitHost(host string) (name, port string) {
	if colon := strings.LastIndexByte(host, ':'); colon >= 0 && strings.IndexByte(host[colon:], ']') < 0 {
		host, port = host[:colon], host[colon+1:]
	}
	return strings.TrimSuffix(host, "."), port
}

// SameHost reports whether two normalised hosts name one site.
func SameHost(a, b string) bool {
	nameA, portA := SplitHost(a)
	nameB, portB := SplitHost(b)
	return nameA == nameB && portA == portB
}

// Reference is a URL in a response, cut into parts that keep their bytes.
// net/url would encode them anew, and keys are compared byte for byte.
type Reference struct {
	// Scheme is "http", "https" or empty. Host is empty in a reference to a path.
	Scheme, Host string
	// Query and Fragment begin with their "?" and "#".
	Path, Query, Fragment string
}

// ParseReference reports false for a URL of another scheme, and for one in which
// a browser might find another host than this function does.
func ParseReference(text string) (Reference, bool) {
	var r Reference
	text, r.Fragment = cutBefore(text, "#")
	text, r.Query = cutBefore(text, "?")
	if strings.ContainsAny(text, "\\\t") || strings.HasPrefix(text, " ") {
		return Reference{}, false
	}
	if scheme, rest := cutBefore(text, ":/"); strings.HasPrefix(rest, ":") {
		r.Scheme, text = strings.ToLower(scheme), rest[1:]
		if r.Scheme != "http" && r.Scheme != "https" || !strings.HasPrefix(text, "//") {
			return Reference{}, false
		}
	}
	authority, hasHost := strings.CutPrefix(text, "//")
	if !hasHost {
		r.Path = text
		return r, true
	}
	r.Host, r.Path = cutBefore(authority, "/")
	return r, r.Host != "" && !strings.Contains(r.Host, "@")
}

func (r Reference) String() string {
	rest := r.Path + r.Query + r.Fragment
	switch {
	case r.Host == "":
		return rest
	case r.Scheme == "":
		return "//" + r.Host + rest
	}
	return r.Scheme + "://" + r.Host + rest
}

// Secure reports whether the reference leads to HTTPS from a page that is or is not.
func (r Reference) Secure(page bool) bool { return r.Scheme == "https" || r.Scheme == "" && page }

// Target returns what a client requests that follows the reference from the
// target base (RFC 3986 §5.2.2).
func (r Reference) Target(base string) string {
	basePath, _ := cutBefore(base, "?")
	switch {
	case strings.HasPrefix(r.Path, "/"):
		return removeDots(r.Path) + r.Query
	case r.Host != "":
		return "/" + r.Query
	case r.Path != "":
		return removeDots(basePath[:strings.LastIndexByte(basePath, '/')+1]+r.Path) + r.Query
	case r.Query != "":
		return basePath + r.Query
	}
	return base
}

// cutBefore splits text before the first of the given bytes.
func cutBefore(text, marks string) (before, rest string) {
	if i := strings.IndexAny(text, marks); i >= 0 {
		return text[:i], text[i:]
	}
	return text, ""
}

// removeDots resolves the segments "." and ".." (RFC 3986 §5.2.4).
func removeDots(path string) string {
	if !strings.HasPrefix(path, "/") || !hasDotSegment(path) {
		return path
	}
	var kept []string
	segments := strings.Split(path[1:], "/")
	for i, segment := range segments {
		if segment == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		}
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
		} else if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

func hasDotSegment(path string) bool {
	return strings.Contains(path, "/.") &&
		(strings.Contains(path, "/./") || strings.Contains(path, "/../") || strings.HasSuffix(path, "/.") || strings.HasSuffix(path, "/.."))
}

// NormalTarget returns the one spelling that stands for all spellings of a
// target. Most targets are their own, which costs no allocation.
func NormalTarget(target string) string {
	target = NormalEscapes(target)
	path, query := cutBefore(target, "?")
	if resolved := removeDots(path); resolved != path {
		return resolved + query
	}
	return target
}

// NormalEscapes writes each byte of a target, or of its beginning, in one way.
// Only a separator means something else when it is escaped, and stays as it is.
func NormalEscapes(target string) string {
	const hex = "0123456789ABCDEF"
	var normal []byte
	copied, inQuery := 0, false
	for i := 0; i < len(target); {
		c, width := unescapeAt(target, i)
		if width == 1 && c == '?' {
			inQuery = true
		}
		var spelling []byte
		switch separates := isSeparator(c, inQuery); {
		case c == ' ' && inQuery:
			spelling = []byte{'+'}
		case separates && width == 1, !separates && isPlain(c):
			spelling = []byte{c}
		default:
			spelling = []byte{'%', hex[c>>4], hex[c&0xf]}
		}
		if string(spelling) != target[i:i+width] {
			normal = append(append(normal, target[copied:i]...), spelling...)
			copied = i + width
		}
		i += width
	}
	if normal == nil {
		return target
	}
	return string(normal) + target[copied:]
}

func isSeparator(c byte, inQuery bool) bool {
	if inQuery {
		return c == '&' || c == '=' || c == '+' || c == ';' || c == '%' || c == '#'
	}
	return c == '/' || c == '?' || c == ';' || c == '%' || c == '#'
}

func isPlain(c byte) bool { return ' ' < c && c <= '~' }

// unescapeAt returns the byte that is written at text[i], and how many bytes write it.
func unescapeAt(text string, i int) (c byte, width int) {
	if text[i] == '%' && i+2 < len(text) {
		high, low := unhex(text[i+1]), unhex(text[i+2])
		if high >= 0 && low >= 0 {
			return byte(high<<4 | low), 3
		}
	}
	return text[i], 1
}

func unhex(c byte) int { return strings.IndexByte("0123456789abcdef", lower(c)) }

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
