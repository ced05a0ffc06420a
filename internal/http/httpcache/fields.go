// Package httpcache holds the rules of a shared HTTP cache (RFC 9111 and its
// extensions) as pure functions of headers and times.
package httpcache

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Header gives the lines of a request field. Names are passed in canonical form.
type Header interface {
	Values(name string) []string
}

// getter gives the first line of a response field: a fields.List or a fields.Block.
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
	return fields.OneOf(name, "Connection", "Keep-Alive", "Proxy-Connection", "TE", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization")
}

// IsIndispensable reports whether a response would be misread without the field.
func IsIndispensable(name string) bool {
	return fields.OneOf(name, "Vary", "Cache-Control", "Cdn-Cache-Control", "Expires", "Date", "Content-Encoding", "Content-Type")
}
