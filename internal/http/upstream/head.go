package upstream

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// spareFields is the room left in a list for what the caller adds, such as Date.
const spareFields = 2

// These errors quote no line: it may hold a cookie, and errors are logged.
var (
	errHeadTooLarge    = fmt.Errorf("response headers exceed %d KiB", maxHeadSize>>10)
	errMalformedStatus = errors.New("the status line is malformed")
	errMalformedField  = errors.New("a header line is malformed")
	errMalformedLength = errors.New("the response's Content-Length is not one number")
	errTransferCoding  = errors.New("the response has a Transfer-Encoding other than chunked")
	errChunkedHTTP10   = errors.New("an HTTP/1.0 response has a Transfer-Encoding")
)

// head is the status line and fields of a response.
type head struct {
	status int
	// fields lack what belongs to the connection, which the rest sums up.
	fields fields.List
	// length is -1 if none was announced.
	length       int64
	chunked      bool
	keepAlive    bool
	upgrade      string
	trailerNames []string
}

// headSize returns the size of the lines at the start of text up to and
// including the first empty one, or 0 if that has not arrived. The search
// begins at from, which is the start of a line. So is resume, for the next search.
func headSize(text []byte, from int) (size, resume int) {
	for {
		end := bytes.IndexByte(text[from:], '\n')
		switch {
		case end < 0:
			return 0, from
		case end == 0, end == 1 && text[from] == '\r':
			return from + end + 1, 0
		}
		from += end + 1
	}
}

// parseHead parses an HTTP/1 head that ends with its empty line. The fields share its text.
func parseHead(text string) (head, error) {
	line, text := cutLine(text)
	status, http10, err := parseStatusLine(line)
	if err != nil {
		return head{}, err
	}
	list, err := parseFields(text)
	if err != nil {
		return head{}, err
	}
	return newHead(status, list, http10)
}

func cutLine(text string) (line, rest string) {
	line, rest, _ = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

func parseStatusLine(line string) (status int, http10 bool, err error) {
	version, rest, _ := strings.Cut(line, " ")
	code, _, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	minor, isHTTP1 := strings.CutPrefix(version, "HTTP/1.")
	if !isHTTP1 || len(minor) != 1 || minor[0] < '0' || minor[0] > '9' || len(code) != 3 {
		return 0, false, errMalformedStatus
	}
	status, err = strconv.Atoi(code)
	if err != nil || status < http.StatusContinue {
		return 0, false, errMalformedStatus
	}
	return status, minor == "0", nil
}

// parseFields parses the lines of a head or a trailer, up to the empty one.
func parseFields(text string) (fields.List, error) {
	list := make(fields.List, 0, strings.Count(text, "\n")+spareFields)
	for {
		var line string
		line, text = cutField(text)
		if line == "" {
			return list, nil
		}
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldValue(value) {
			return nil, errMalformedField
		}
		if !httpguts.ValidHeaderFieldName(name) {
			// A proxy removes space before the colon (RFC 9112 §5.1).
			name = strings.TrimRight(name, " ")
			switch {
			case fields.OneOf(name, "Content-Length", "Transfer-Encoding"):
				return nil, fmt.Errorf("space after the name %s leaves the body's end in doubt", name)
			case !httpguts.ValidHeaderFieldName(strings.ReplaceAll(name, " ", "")) || name[0] == ' ':
				return nil, errMalformedField
			case strings.Contains(name, " "):
				continue // scripts send such lines, and no client could use them
			}
		}
		list.Add(name, trimSpace(value))
	}
}

// cutField is cutLine for a field, which may be folded over several lines (RFC 9112 §5.2).
func cutField(text string) (line, rest string) {
	line, rest = cutLine(text)
	if line == "" || rest == "" || !isSpace(rest[0]) || !strings.Contains(line, ":") {
		return line, rest
	}
	parts := []string{strings.TrimRight(line, " \t")}
	for rest != "" && isSpace(rest[0]) {
		line, rest = cutLine(rest)
		parts = append(parts, trimSpace(line))
	}
	return strings.Join(parts, " "), rest
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func trimSpace(s string) string {
	for s != "" && isSpace(s[0]) {
		s = s[1:]
	}
	for s != "" && isSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

// newHead takes the fields that belong to the connection out of list, which it reuses.
func newHead(status int, list fields.List, http10 bool) (head, error) {
	h := head{status: status, fields: list[:0], length: -1}
	var options connectionOptions
	for _, f := range list {
		switch {
		case fields.Same(f.Name, "Content-Length"):
			length, err := strconv.ParseUint(f.Value, 10, 63)
			if err != nil || h.length >= 0 && h.length != int64(length) {
				return head{}, errMalformedLength
			}
			if h.length < 0 {
				h.fields = append(h.fields, f)
			}
			h.length = int64(length)
		case fields.Same(f.Name, "Transfer-Encoding"):
			if http10 {
				return head{}, errChunkedHTTP10 // RFC 9112 §6.1
			}
			if h.chunked || !fields.Same(f.Value, "chunked") {
				return head{}, errTransferCoding
			}
			h.chunked = true
		case fields.Same(f.Name, "Connection"):
			options.add(f.Value)
		case fields.Same(f.Name, "Upgrade"):
			h.upgrade = f.Value
		case fields.Same(f.Name, "Trailer"):
			h.trailerNames = appendTrailerNames(h.trailerNames, f.Value)
		case !httpcache.IsHopByHop(f.Name):
			h.fields = append(h.fields, f)
		}
	}
	h.keepAlive = !options.closes && (options.keepAlive || !http10)
	if h.chunked && h.length >= 0 {
		// Chunking wins, but what follows on the connection is in doubt (RFC 9112 §6.3).
		h.fields.Delete("Content-Length")
		h.length, h.keepAlive = -1, false
	}
	options.removeNamed(&h.fields)
	return h, nil
}

func appendTrailerNames(names []string, line string) []string {
	for member := range strings.SplitSeq(line, ",") {
		name := trimSpace(member)
		if httpguts.ValidHeaderFieldName(name) && !isFraming(name) && !httpcache.IsHopByHop(name) {
			names = append(names, name)
		}
	}
	return names
}

// connectionOptions are the members of a Connection field.
type connectionOptions struct {
	closes, keepAlive bool
	// named are the other members, in lower case.
	named []string
}

func (o *connectionOptions) add(line string) {
	for member := range strings.SplitSeq(line, ",") {
		switch option := trimSpace(member); {
		case fields.Same(option, "close"):
			o.closes = true
		case fields.Same(option, "keep-alive"):
			o.keepAlive = true
		case httpcache.IsIndispensable(option) || fields.Same(option, "Set-Cookie"):
			// RFC 9110 §7.6.1 forbids naming it, and a private page must not lose its mark.
		default:
			o.named = append(o.named, strings.ToLower(option))
		}
	}
}

func (o *connectionOptions) removeNamed(list *fields.List) {
	if len(o.named) == 0 {
		return
	}
	slices.Sort(o.named)
	list.DeleteFunc(func(name string) bool {
		_, found := slices.BinarySearch(o.named, strings.ToLower(name))
		return found
	})
}

// response returns what the caller sees of the head.
func (h *head) response(body Body) Response {
	r := Response{Status: h.status, Fields: h.fields, Length: h.length, TrailerNames: h.trailerNames, Body: body}
	switch h.status {
	case http.StatusSwitchingProtocols:
		r.Stream, r.Upgrade, r.Length = Tunnel, h.upgrade, -1
	case http.StatusNoContent, http.StatusNotModified:
		r.Length = 0
	default:
		r.Stream = StreamOf(h.fields.Get("Content-Type"))
	}
	if r.Length == 0 || r.Length > 0 && r.Stream == RPCStream {
		r.Stream = NoStream // a call that has one answer, or gRPC's refusal in a head alone
	}
	return r
}

// endToEndTrailer removes from a response's trailers those that may not be passed on.
func endToEndTrailer(list fields.List) fields.List {
	list.DeleteFunc(func(name string) bool { return isFraming(name) || httpcache.IsHopByHop(name) })
	return list
}
