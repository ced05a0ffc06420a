// Package httpcache holds the rules of a shared HTTP cache (RFC 9111 and its
// extensions) as pure functions of headers and times.
package httpcache

import (
	"iter"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Header gives the lines of a request field. Names are passed in canonical form.
type Header interface {
	Values(name string) []string
}

// getter gives the first line of a response field: an http.Header or a Head.
type getter interface {
	Get(name string) string
}

// Members yields the members of a comma-separated field, trimmed. Commas
// inside quotes do not separate, and empty members are skipped.
func Members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, rest := range lines {
			for rest != "" {
				var member string
				member, rest = cutMember(rest)
				if member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

func cutMember(list string) (member, rest string) { return cutList(list, true) }

func cutList(list string, escapes bool) (member, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted && escapes:
			i++
		case c == ',' && !quoted:
			return trimSpace(list[:i]), list[i+1:]
		}
	}
	return trimSpace(list), ""
}

func trimSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// IsHopByHop reports whether a field belongs to one connection, whether or not
// Connection names it (RFC 9110 §7.6.1, RFC 9111 §3.1).
func IsHopByHop(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization":
		return true
	}
	return false
}

// RemoveHopByHop deletes the fields that must not cross a proxy.
func RemoveHopByHop(h http.Header) {
	for name := range Members(h["Connection"]) {
		h.Del(name)
	}
	for name := range h {
		if IsHopByHop(name) {
			delete(h, name)
		}
	}
}

// Head is a response's stored fields as they go on the wire: lines of
// "Name: value\r\n", with canonical names. Age and Content-Length are left
// out, because each answer works out its own.
type Head string

func encodeHead(h http.Header, omit []string) Head {
	names := make([]string, 0, 32)
	size := 0
	for name, values := range h {
		if name == "Age" || name == "Content-Length" || slices.Contains(omit, name) {
			continue
		}
		names = append(names, name)
		for _, value := range values {
			size += len(name) + len(value) + len(": \r\n")
		}
	}
	slices.Sort(names)
	var head strings.Builder
	head.Grow(size)
	for _, name := range names {
		// net/http drops such fields when it writes, so the stored form must too.
		if !httpguts.ValidHeaderFieldName(name) {
			continue
		}
		for _, value := range h[name] {
			head.WriteString(name)
			head.WriteString(": ")
			head.WriteString(value)
			head.WriteString("\r\n")
		}
	}
	return Head(head.String())
}

// All yields each line's name and value.
func (h Head) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := string(h); rest != ""; {
			var line string
			line, rest, _ = strings.Cut(rest, "\r\n")
			name, value, _ := strings.Cut(line, ": ")
			if !yield(name, value) {
				return
			}
		}
	}
}

// Get returns the first value of a field, or "".
func (h Head) Get(name string) string {
	for n, value := range h.All() {
		if n == name {
			return value
		}
	}
	return ""
}

// CopyTo sets the fields in dst, replacing any of the same name.
func (h Head) CopyTo(dst http.Header) {
	values := make([]string, 0, strings.Count(string(h), "\n"))
	previous, first := "", 0
	for name, value := range h.All() {
		if name != previous {
			previous, first = name, len(values)
		}
		values = append(values, value)
		dst[name] = values[first:len(values):len(values)]
	}
}
