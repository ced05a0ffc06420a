// Package nethttp is the transport for the requests that net/http has parsed,
// under our server or another program's.
package nethttp

import (
	"context"
	"hash/maphash"
	"net/http"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Limits are those of a server that its connections alone cannot apply. The
// zero value has none.
type Limits struct {
	HeaderSize int
	// Stall ends an upload, or a response on one stream of many, that makes no progress.
	Stall time.Duration
	// Places is for the connections of WithQueue. A request waits for one for up to Stall.
	Places *quota.Budget
}

// Handler passes requests to exchanges.
type Handler struct {
	limits    Limits
	draining  context.Context
	exchanges sync.Pool
}

// NewHandler returns a handler. draining ends when its server begins to shut down.
func NewHandler(draining context.Context, limits Limits, newExchange func() transport.Exchange) *Handler {
	return &Handler{limits: limits, draining: draining, exchanges: sync.Pool{New: func() any { return newExchange() }}}
}

// ServeHTTP panics with http.ErrAbortHandler to break off a response.
func (h *Handler) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	request := Read(in)
	request.Draining = h.draining
	request.AltSvc, _ = in.Context().Value(altSvcKey{}).(string)
	// net/http lets several KiB more than its limit through.
	request.Oversized = h.limits.HeaderSize > 0 && headSize(in) > h.limits.HeaderSize
	s := newSink(h.draining, w, in, h.limits.Stall)
	if s.upload != nil {
		defer s.upload.stop()
		request.Upload = s.upload.describe(in, s.continueUpload)
	}

	exchange := h.exchanges.Get().(transport.Exchange)
	h.answer(exchange, request, s)
	h.exchanges.Put(exchange)
	s.linger()
	s.close()
}

// answer runs the exchange, once the request has a place if it needs one.
func (h *Handler) answer(exchange transport.Exchange, request *transport.Request, s *sink) {
	if q := queueOf(s.Context(), h.limits.Places); q != nil {
		if !q.take() {
			if exchange.TryHit(request, s) {
				return
			}
			if !q.await(s.Context(), h.limits.Stall) {
				http.Error(s.w, "too many requests are waiting", http.StatusServiceUnavailable)
				return
			}
			// The cache takes this for the present.
			request.Start = time.Now()
		}
		defer func() { q.release(!s.answered) }()
	}
	if !exchange.Try(request, s) {
		exchange.Finish()
	}
}

type altSvcKey struct{}

// WithAltSvc has the responses on a connection announce HTTP/3.
func WithAltSvc(conn context.Context, value string) context.Context {
	return context.WithValue(conn, altSvcKey{}, value)
}

var connectionSeed = maphash.MakeSeed()

// Read takes in a request, but not its body.
func Read(in *http.Request) *transport.Request {
	peer, unproven := peerOf(in)
	r := &transport.Request{
		Connection: transport.Connection{
			Peer: peer, PeerUnproven: unproven, Number: maphash.String(connectionSeed, in.RemoteAddr), Secure: in.TLS != nil,
		},
		Start: time.Now(), Version: versionOf(in), Method: in.Method, Target: targetOf(in), Host: in.Host,
		Fields: fields.FromHeader(in.Header),
	}
	r.Fields.Delete("Host")
	return r
}

func versionOf(in *http.Request) transport.Version {
	switch {
	case in.ProtoMajor >= 3:
		return transport.HTTP3
	case in.ProtoMajor == 2:
		return transport.HTTP2
	case in.ProtoAtLeast(1, 1):
		return transport.HTTP11
	}
	return transport.HTTP10
}

func targetOf(in *http.Request) string {
	// RawPath is set whenever the path was not sent in its default encoding.
	target := in.URL.RawPath
	if target == "" {
		target = in.URL.EscapedPath()
	}
	if target == "" && in.URL.Opaque == "" {
		target = "/"
	}
	if in.URL.RawQuery != "" || in.URL.ForceQuery {
		target += "?" + in.URL.RawQuery
	}
	return target
}

// headSize is the least that the request's line and fields took on the wire.
func headSize(in *http.Request) int {
	size := len(in.Method) + len(in.RequestURI) + len(in.Host)
	for name, lines := range in.Header {
		for _, line := range lines {
			size += len(name) + len(line) + len(":\r\n")
		}
	}
	return size
}
