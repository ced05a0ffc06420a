package route

import (
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Limits on the readings of one path. One that has more is taken to be ambiguous.
const (
	maxReadings     = 64
	maxReadingBytes = 64 << 10
)

// steps are the things that some common server does to a path before it chooses
// a page. Servers differ in which they do and in what order, and a request may
// pass through several, so the readings of a path are all that steps lead to.
var steps = []func(string) string{
	unescape,       // nginx, Apache, IIS, CGI and WSGI; twice over behind a second server
	unescapeDots,   // URL parsers that follow browsers, such as Node's
	cutAtEnd,       // nginx, and a server that parses a decoded path again
	cutAuthority,   // an application that parses the target as a URL
	turnBackslash,  // IIS and Node
	dropParameters, // servlet containers
	mergeSlashes,   // nginx, Apache and Tomcat
	removeDots,     // nearly all
	trimNames,      // Windows
}

// readings returns the decoded paths that a raw path may mean to an origin. It
// reports false if they are too many.
func readings(raw string) ([]string, bool) {
	found, size := []string{raw}, 0
	for i := 0; i < len(found); i++ {
		for _, step := range steps {
			if next := step(found[i]); !slices.Contains(found, next) {
				found = append(found, next)
				size += len(next)
			}
		}
		if len(found) > maxReadings || size > maxReadingBytes {
			return nil, false
		}
	}
	for i, reading := range found {
		// Express, Rails and Go's routers do not split a path at an escaped slash.
		found[i] = unescapeIf(reading, func(c byte) bool { return c != '/' })
	}
	slices.Sort(found)
	return slices.Compact(found), true
}

// hasOneReading reports whether no step changes a path. That is the usual case,
// and is told without allocating.
func hasOneReading(raw string) bool {
	previous := byte(0)
	for i := range len(raw) {
		switch c := raw[i]; c {
		case '%', '\\', ';', '#', '?', '$':
			return false
		case '/':
			if previous == '/' || previous == '.' {
				return false
			}
		default:
			if c <= ' ' {
				return false
			}
		}
		previous = raw[i]
	}
	return previous != '.'
}

func unescape(text string) string { return unescapeIf(text, func(byte) bool { return true }) }

func unescapeDots(text string) string { return unescapeIf(text, func(c byte) bool { return c == '.' }) }

// unescapeIf decodes the wanted bytes, also from IIS's %u00XX. It leaves a broken escape as it is.
func unescapeIf(text string, wanted func(byte) bool) string {
	if strings.IndexByte(text, '%') < 0 {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for i := 0; i < len(text); {
		c, width := unescapeAt(text, i)
		if c == '%' && width == 1 && i+len("%u0000") <= len(text) && lower(text[i+1]) == 'u' {
			if code, err := strconv.ParseUint(text[i+2:i+6], 16, 7); err == nil {
				c, width = byte(code), len("%u0000")
			}
		}
		if wanted(c) {
			decoded = append(decoded, c)
		} else {
			decoded = append(decoded, text[i:i+width]...)
		}
		i += width
	}
	return string(decoded)
}

func cutAtEnd(path string) string {
	path, _ = cutBefore(path, "#?\x00")
	return path
}

func cutAuthority(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return "/" + rest
}

func turnBackslash(path string) string { return strings.ReplaceAll(path, `\`, "/") }

func dropParameters(path string) string {
	return mapSegments(path, func(segment string) string {
		name, _, _ := strings.Cut(segment, ";")
		return name
	})
}

func mergeSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// trimNames removes what Windows ignores at the end of a file's name: dots,
// blanks and a stream such as "::$DATA".
func trimNames(path string) string {
	return mapSegments(path, func(name string) string {
		if strings.Contains(name, ":$") {
			name, _, _ = strings.Cut(name, ":")
		}
		name = strings.TrimRightFunc(name, func(r rune) bool { return r <= ' ' })
		if name == "." || name == ".." {
			return name
		}
		return strings.TrimRight(name, ".")
	})
}

// mapSegments takes a function that can only shorten a segment.
func mapSegments(path string, shorten func(string) string) string {
	changes := false
	for segment := range strings.SplitSeq(path, "/") {
		changes = changes || len(shorten(segment)) < len(segment)
	}
	if !changes {
		return path
	}
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = shorten(segment)
	}
	return strings.Join(segments, "/")
}

// scriptEndings mark the files that servers run with the rest of the path as an argument.
var scriptEndings = []string{"php", "phtml", "cgi", "fcgi", "pl", "py", "asp", "aspx", "ashx", "asmx", "jsp", "cfm"}

// enclosingPage returns the shorter path whose page many origins also serve for
// this one, or "": "/me.php" for "/me.php/a.css", and "/me" for "/me/".
func enclosingPage(path string) string {
	dot := -1
	for i := range len(path) {
		switch {
		case path[i] == '.':
			dot = i
		case path[i] == '/' && dot >= 0:
			ending := path[dot+1 : i]
			if slices.ContainsFunc(scriptEndings, func(script string) bool { return strings.EqualFold(ending, script) }) {
				return path[:i]
			}
			dot = -1
		}
	}
	if page, found := strings.CutSuffix(path, "/"); found {
		return page
	}
	return ""
}

// literalPath is a target's path, decoded once.
func literalPath(target string) string {
	raw, _, _ := strings.Cut(target, "?")
	if strings.IndexByte(raw, '%') >= 0 {
		if decoded, err := url.PathUnescape(raw); err == nil {
			return decoded
		}
	}
	return raw
}

// resolvePath turns a literalPath into the reading that chooses the route and the rule.
func resolvePath(literal string) string {
	if !strings.Contains(literal, "/.") && !strings.Contains(literal, "//") && strings.IndexByte(literal, '\\') < 0 {
		return literal
	}
	resolved := path.Clean(turnBackslash(literal))
	if strings.HasSuffix(literal, "/") && resolved != "/" {
		resolved += "/"
	}
	return resolved
}

// Climbs reports whether some server finds a ".." segment in a target, which
// could lead out of a path prefix that is put before it.
func Climbs(target string) bool {
	raw, _, _ := strings.Cut(target, "?")
	decoded := unescape(unescape(raw))
	if !strings.Contains(decoded, "..") {
		return false
	}
	// An origin may or may not take an encoded slash for a separator, so no
	// count of the depth is safe.
	for segment := range strings.FieldsFuncSeq(decoded, func(c rune) bool { return strings.ContainsRune("/\\;#?\x00", c) }) {
		if trimNames(segment) == ".." {
			return true
		}
	}
	return false
}
