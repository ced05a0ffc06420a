package upstream

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

const (
	// pingAfter is the silence after which a shared connection must prove alive.
	pingAfter = 15 * time.Second
	// streamWindow is what an origin may send ahead of a slow reader. It is
	// memory that the cache does not account for, so it is far below Go's 4 MiB.
	streamWindow = 256 << 10
)

// dialedConn is the context key that hands a finished handshake to the transport.
type dialedConn struct{}

// newHTTP2Transport returns a transport that never dials or pools: it only
// speaks HTTP/2 on the connections that newHTTP2Conn gives it.
func newHTTP2Transport() *http.Transport {
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	return &http.Transport{
		Protocols: &protocols,
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return ctx.Value(dialedConn{}).(*tls.Conn), nil
		},
		DisableCompression:     true,
		IdleConnTimeout:        idleTimeout,
		ExpectContinueTimeout:  continueTimeout,
		MaxResponseHeaderBytes: maxHeadSize,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: pingAfter, MaxReceiveBufferPerStream: streamWindow},
	}
}

// http2Conn is a connection on which one request has been reserved.
type http2Conn struct {
	*http.ClientConn
	// unshared is the pool that a new connection joins after its first response.
	// Only by then is it sure to know how many streams the origin allows.
	unshared *pool
}

func newHTTP2Conn(ctx context.Context, transport *http.Transport, conn *tls.Conn, p *pool) (connection, error) {
	// The transport wants an address, although it dials none.
	cc, err := transport.NewClientConn(context.WithValue(ctx, dialedConn{}, conn), "https", "origin:443")
	if err == nil {
		err = cc.Reserve()
	}
	if err != nil {
		conn.NetConn().Close()
		return nil, err
	}
	return http2Conn{cc, p}, nil
}

func (c http2Conn) roundTrip(call *call) (*Response, outcome, error) {
	x := &http2Exchange{call: call}
	x.ctx, x.cancel = context.WithCancelCause(context.WithoutCancel(call.ctx))
	x.stopWatch = context.AfterFunc(call.ctx, func() { x.cancel(context.Cause(call.ctx)) })
	x.dog.cancel = x.cancel
	resp, err := x.exchange(c.ClientConn)
	if err != nil {
		if x.ctx.Err() != nil {
			err = context.Cause(x.ctx)
		}
		x.stopWatch()
		x.cancel(nil)
		if c.unshared != nil {
			c.Close()
		}
		return nil, x.failure(err, c.unshared == nil), err
	}
	if c.unshared != nil {
		c.unshared.share(c.ClientConn)
	}
	h := http2Head(resp.StatusCode, resp.Header)
	h.length = resp.ContentLength
	if x.upload != nil && h.length == 0 {
		x.stopWatch()
	}
	for name := range resp.Trailer {
		h.trailerNames = appendTrailerNames(h.trailerNames, name)
	}
	slices.Sort(h.trailerNames)
	return call.respond(&h, &http2Body{exchange: x, response: resp}), answered, nil
}

// http2Exchange is one request on an http2Conn.
type http2Exchange struct {
	call   *call
	ctx    context.Context
	cancel context.CancelCauseFunc
	// stopWatch keeps the end of the call's context from ending ctx.
	stopWatch func() bool
	dog       watchdog
	// upload is nil if the request has no body.
	upload *http2Upload
	sent   atomic.Bool

	// mu keeps interim responses, which come on the connection's goroutine,
	// from outlasting the exchange.
	mu       sync.Mutex
	interims int
	over     bool
}

func (x *http2Exchange) exchange(cc *http.ClientConn) (*http.Response, error) {
	call := x.call
	if call.isRPC {
		// A gRPC server sends its head with its first message, which may take
		// hours. So the call becomes a stream where another request would time out.
		timer := time.AfterFunc(call.timeout, func() {
			if !call.slot.becomeStream(call.origin.slots) {
				x.cancel(os.ErrDeadlineExceeded)
			}
		})
		defer timer.Stop()
	} else {
		x.dog.expect(call.timeout)
		defer x.dog.expect(0)
	}
	resp, err := cc.RoundTrip(x.newRequest())
	x.mu.Lock()
	defer x.mu.Unlock()
	x.over = true
	return resp, err
}

// newRequest copies every string, since header compression keeps them.
func (x *http2Exchange) newRequest() *http.Request {
	r, host := x.call.request, strings.Clone(x.call.host)
	req := &http.Request{
		Method: strings.Clone(r.Method), Host: host, ContentLength: r.Length,
		// net/http cuts "https://host" off again, and takes the rest as it is.
		URL:    &url.URL{Scheme: "https", Host: host, Opaque: "//" + host + r.Target},
		Header: http.Header{"User-Agent": nil},
	}
	for _, f := range r.Fields {
		if !isFraming(f.Name) {
			req.Header.Add(strings.Clone(f.Name), strings.Clone(f.Value))
		}
	}
	if x.call.body != nil {
		x.upload = newHTTP2Upload(x)
		req.Body, req.Trailer = x.upload, x.upload.sentTrailer
	}
	return req.WithContext(httptrace.WithClientTrace(x.ctx, &httptrace.ClientTrace{
		// This is called for each field before any is written.
		WroteHeaderField: func(string, []string) { x.sent.Store(true) },
		Got1xxResponse:   x.gotInterim,
	}))
}

func (x *http2Exchange) gotInterim(status int, header textproto.MIMEHeader) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.interims++
	switch {
	case x.over:
	case x.interims > maxInterim:
		x.cancel(errTooManyInterim)
	case status != http.StatusContinue && status != http.StatusSwitchingProtocols:
		x.call.interim(status, http2Head(status, http.Header(header)).fields)
	}
	x.dog.progress()
	return nil
}

func (x *http2Exchange) failure(err error, kept bool) outcome {
	switch reset, isReset := errors.AsType[http2.StreamError](err); {
	case isTimeout(err):
		return failed
	case !x.sent.Load(), isReset && reset.Code == http2.ErrCodeRefusedStream, isAfterGoAway(err):
		return refused // RFC 9113 §8.7
	case kept && x.interims == 0:
		return dropped
	}
	return failed
}

// isAfterGoAway reports whether a GOAWAY named an earlier stream as the last to
// be processed. net/http does not export that error.
func isAfterGoAway(err error) bool {
	return strings.Contains(err.Error(), "received Server's graceful shutdown GOAWAY")
}

// http2Head drops framing fields that HTTP/1.1 would refuse, since frames end the body here.
func http2Head(status int, header http.Header) head {
	delete(header, "Transfer-Encoding")
	h, err := newHead(status, fields.FromHeader(header), false)
	if err != nil {
		delete(header, "Content-Length")
		h, _ = newHead(status, fields.FromHeader(header), false)
	}
	return h
}
