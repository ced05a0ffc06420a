package h2

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// request is a request's head, checked as RFC 9113 §8.2 and §8.3 demand.
type request struct {
	transport.Request
	// length is -1 if the body's is not known.
	length          int64
	trailerNames    []string
	expectsContinue bool
}

// read reports false for a malformed request, which includes all that HTTP/1.1 would read differently.
func (r *request) read(b *headerBlock, about transport.Connection) bool {
	*r = request{length: -1}
	r.Request = transport.Request{
		Connection: about, Version: transport.HTTP2,
		Method: b.method, Target: b.path, Host: b.authority, Fields: b.fields, Oversized: b.oversized,
	}
	if b.malformed || b.needsCare && !r.readFraming() || b.endsStream && r.length > 0 {
		return false
	}
	if b.endsStream {
		r.length = 0
	}
	r.joinCookies()
	if !httpguts.ValidHostHeader(r.Host) {
		return false
	}
	if r.Method == http.MethodConnect {
		return b.scheme == "" && b.path == "" && b.authority != ""
	}
	isToken := httpguts.ValidHeaderFieldName(r.Method)
	return isToken && (b.scheme == "https" || b.scheme == "http") && isValidPath(r.Target)
}

func isValidPath(target string) bool {
	if target != "*" && !strings.HasPrefix(target, "/") || fields.HasControl(target) || strings.Contains(target, " ") {
		return false
	}
	path, _, _ := strings.Cut(target, "?")
	_, err := url.PathUnescape(path)
	return err == nil
}

// isConnectionField reports whether HTTP/2 forbids a field (RFC 9113 §8.2.2).
func isConnectionField(name string) bool {
	return fields.OneOf(name, "Connection", "Keep-Alive", "Proxy-Connection", "Transfer-Encoding", "Upgrade")
}

// readFraming checks the fields that are about the message rather than the
// resource, and removes those that go no further.
func (r *request) readFraming() bool {
	var hosts, codings int
	for name, value := range r.Fields.All() {
		valid := true
		switch name {
		case "Host":
			hosts++
			valid = hosts == 1 && (r.Host == "" || r.Host == value)
			r.Host = value
		case "Te":
			codings++
			valid = codings == 1 && (value == "trailers" || value == "")
		case "Content-Length":
			length, err := strconv.ParseUint(value, 10, 63)
			valid = err == nil && (r.length < 0 || r.length == int64(length))
			r.length = int64(length)
		case "Trailer":
			r.addTrailerNames(value)
		case "Expect":
			r.expectsContinue = r.expectsContinue || httpguts.HeaderValuesContainsToken([]string{value}, "100-continue")
		default:
			valid = !isConnectionField(name)
		}
		if !valid {
			return false
		}
	}
	slices.Sort(r.trailerNames)
	r.trailerNames = slices.Compact(r.trailerNames)
	r.Fields.DeleteFunc(func(name string) bool {
		return name == "Host" || name == "Trailer" || name == "Expect" && r.expectsContinue
	})
	return true
}

func (r *request) addTrailerNames(list string) {
	for name := range strings.SplitSeq(list, ",") {
		name = http.CanonicalHeaderKey(trimBlanks(name))
		if httpguts.ValidHeaderFieldName(name) && !fields.OneOf(name, "Content-Length", "Trailer", "Transfer-Encoding") {
			r.trailerNames = append(r.trailerNames, name)
		}
	}
}

// joinCookies undoes the client's splitting (RFC 9113 §8.2.3).
func (r *request) joinCookies() {
	crumbs := make([]string, 0, 16)
	for _, f := range r.Fields {
		if f.Name == "Cookie" {
			crumbs = append(crumbs, f.Value)
		}
	}
	if len(crumbs) > 1 {
		r.Fields.Set("Cookie", trimBlanks(strings.Join(crumbs, "; ")))
	}
}
