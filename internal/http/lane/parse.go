package lane

import (
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// maxFields is more than browsers and the proxies before us send.
const maxFields = 64

// request is an HTTP/1.1 request without a body. Its strings point into the
// connection's buffer.
type request struct {
	transport.Request
	// close says that the client asked to end the connection after the response.
	close bool
}

// verdict says who must deal with the bytes at the start of the buffer.
type verdict uint8

const (
	// incomplete: they are a proper beginning of a plain request, or nothing.
	incomplete verdict = iota
	// plain: they hold a whole request whose end is beyond doubt.
	plain
	// foreign: only net/http can say what they are, or where they end.
	foreign
)

// parse accepts a strict subset of HTTP/1.1 and repairs nothing. For a plain
// request it also returns the length.
func (r *request) parse(input string) (verdict, int) {
	line, rest, v := cutLine(input)
	if v != plain {
		return v, 0
	}
	if !r.parseRequestLine(line) {
		return foreign, 0
	}
	r.Version, r.Host, r.Fields, r.close = transport.HTTP11, "", r.Fields[:0], false
	for {
		line, rest, v = cutLine(rest)
		if v != plain {
			return v, 0
		}
		if line == "" {
			break
		}
		if !r.parseField(line) {
			return foreign, 0
		}
	}
	// net/http makes up a Cache-Control field from a lone Pragma.
	if r.Host == "" || r.Fields.Has("Pragma") && !r.Fields.Has("Cache-Control") {
		return foreign, 0
	}
	return plain, len(input) - len(rest)
}

func cutLine(input string) (line, rest string, v verdict) {
	end := strings.IndexByte(input, '\n')
	switch {
	case end < 0:
		return "", "", incomplete
	case end == 0 || input[end-1] != '\r':
		return "", "", foreign
	}
	return input[:end-1], input[end+1:], plain
}

// ordinary marks the bytes of a target that need no second look.
var ordinary = func() (marks [256]bool) {
	for c := '!'; c <= '~'; c++ {
		marks[c] = c != '#' && c != '?' && c != '%'
	}
	return marks
}()

func (r *request) parseRequestLine(line string) bool {
	line, isHTTP11 := strings.CutSuffix(line, " HTTP/1.1")
	r.Method, r.Target, _ = strings.Cut(line, " ")
	if !isHTTP11 || !isPlainMethod(r.Method) || !strings.HasPrefix(r.Target, "/") {
		return false
	}
	inQuery := false
	for i := range len(r.Target) {
		switch c := r.Target[i]; {
		case ordinary[c]:
		case c <= ' ' || c > '~' || c == '#':
			return false
		case c == '?':
			inQuery = true
		case c == '%' && !inQuery && (i+2 >= len(r.Target) || !isHex(r.Target[i+1]) || !isHex(r.Target[i+2])):
			return false
		}
	}
	return true
}

// isPlainMethod leaves out POST, after which net/http forgives stray line ends,
// and the two methods that change the protocol.
func isPlainMethod(method string) bool {
	switch method {
	case http.MethodGet:
		return true
	case http.MethodPost, http.MethodConnect, "PRI", "":
		return false
	}
	return !strings.ContainsFunc(method, func(c rune) bool { return c < 'A' || c > 'Z' })
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

func (r *request) parseField(line string) bool {
	colon := strings.IndexByte(line, ':')
	if colon < 0 || len(r.Fields) == maxFields {
		return false
	}
	name, value := line[:colon], line[colon+1:]
	if !httpguts.ValidHeaderFieldName(name) || fields.HasControl(value) {
		return false
	}
	value = strings.Trim(value, " ")
	is := func(known string) bool { return fields.Same(name, known) }
	switch {
	case is("Host"):
		first := r.Host == ""
		r.Host = value
		return first && value != "" && httpguts.ValidHostHeader(value)
	case is("Content-Length"), is("Transfer-Encoding"), is("Trailer"), is("Expect"), is("Upgrade"):
		return false
	case is("Connection") && fields.Same(value, "close"):
		r.close = true
	case is("Connection") && !fields.Same(value, "keep-alive"):
		return false
	}
	r.Fields.Add(name, value)
	return true
}
