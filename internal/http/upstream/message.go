package upstream

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Request is a request to an origin.
type Request struct {
	// Target is sent byte for byte. An empty Host stands for the origin's own.
	Method, Target, Host string
	// Fields are sent as they are, except for Host and those that frame the body.
	Fields fields.List
	// Body is read from another goroutine. A read may still be under way after
	// Do has failed or the response has been closed; ending it is for the caller.
	Body io.Reader
	// Length is the size of Body: 0 if there is none, and -1 if it is unknown.
	Length int64
	// TrailerNames are announced, and Trailer is called after the end of Body. Both may be nil.
	TrailerNames []string
	Trailer      func() fields.List
	// OnInterim gets each 1xx response but 100 and 101, without hop-by-hop
	// fields. Every call has ended before Do returns. It may be nil.
	OnInterim func(status int, f fields.List)
}

// Response is an origin's final response. Its Body must be closed.
type Response struct {
	Status int
	// Fields are the caller's own. They lack hop-by-hop fields, those that
	// Connection names, and Trailer. Content-Length is one valid line, or absent.
	Fields fields.List
	// Length is the size that was announced, also in answer to HEAD, or -1.
	// It is 0 for the statuses 204 and 304.
	Length int64
	// Upgrade is the protocol that a 101 switches to.
	Upgrade string
	// TrailerNames are the trailers that were announced.
	TrailerNames []string
	Stream       StreamKind
	Body         Body
}

// Body is the body of a response.
//
// Read returns io.EOF only at the body's true end, and with the last bytes
// where it can. It fails with ErrTimeout after Config.Stall, unless the response
// is a stream, and with the cause of the request's context once that has ended.
// Close is safe during a Read, and ends it.
type Body interface {
	io.ReadCloser
	// Buffered is a number of bytes that Read returns without waiting.
	Buffered() int
	// Trailer returns the fields that followed the body, once Read has returned io.EOF.
	Trailer() fields.List
	// AwaitUpload waits until the request's body has been sent, or the origin
	// takes no more of it. An origin may answer first and read on, so call this
	// between delivering the response and Close, which would cut the upload short.
	// Once the response is whole, the request's context no longer ends the
	// upload: a client may leave as soon as it has sent all.
	AwaitUpload()
	// YieldSlot counts the response as a stream from now on, because its reader
	// is slow. It then no longer keeps other requests from the origin.
	YieldSlot()
}

// TunnelBody is the Body of a response whose Stream is Tunnel.
type TunnelBody interface {
	Body
	io.Writer
	// CloseWrite tells the origin that the client has no more to send.
	CloseWrite() error
}

// validate refuses what could change the meaning of the request's head.
func (r *Request) validate() error {
	switch {
	case !httpguts.ValidHeaderFieldName(r.Method) || r.Method == http.MethodConnect:
		return fmt.Errorf("cannot forward the method %q", r.Method)
	case !ValidTarget(r.Target) && r.Target != "*":
		return fmt.Errorf("cannot forward the target %q", r.Target)
	case !httpguts.ValidHostHeader(r.Host):
		return fmt.Errorf("cannot forward the host %q", r.Host)
	case r.Length != 0 && r.Body == nil:
		return errors.New("the request has a length but no body")
	}
	for _, f := range r.Fields {
		if !validField(f) {
			return fmt.Errorf("cannot forward the field %q", f.Name)
		}
	}
	for _, name := range r.TrailerNames {
		if !httpguts.ValidHeaderFieldName(name) {
			return fmt.Errorf("cannot forward the trailer %q", name)
		}
	}
	return nil
}

func validField(f fields.Field) bool {
	return httpguts.ValidHeaderFieldName(f.Name) && httpguts.ValidHeaderFieldValue(f.Value)
}

// ValidTarget reports whether target is a path, with or without a query. It
// refuses what could split the request line, and the absolute form, which asks
// the origin to act as a proxy in turn.
func ValidTarget(target string) bool {
	return strings.HasPrefix(target, "/") && !fields.HasControl(target) && strings.IndexByte(target, ' ') < 0
}

// isFraming reports whether a request's field is one that this package writes itself.
func isFraming(name string) bool {
	return fields.OneOf(name, "Host", "Content-Length", "Transfer-Encoding", "Trailer")
}

// repeatable reports whether it does no harm if the origin processes the request twice.
func (r *Request) repeatable() bool {
	switch r.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return r.Length == 0
	}
	return false
}

// signsInConnection reports whether the request's credentials are of a kind
// that an origin applies to every later request on the connection (RFC 4559).
func (r *Request) signsInConnection() bool {
	for _, line := range r.Fields.Values("Authorization") {
		for member := range strings.SplitSeq(line, ",") {
			for _, scheme := range [...]string{"NTLM", "Nego", "Kerberos", "PKU2U"} {
				if fields.HasPrefix(trimSpace(member), scheme) {
					return true
				}
			}
		}
	}
	return false
}

// sendableTrailer returns the request's trailers, less any that may not be sent.
func sendableTrailer(trailer func() fields.List) (list fields.List) {
	if trailer == nil {
		return nil
	}
	for _, f := range trailer() {
		if validField(f) && !isFraming(f.Name) {
			list = append(list, f)
		}
	}
	return list
}
