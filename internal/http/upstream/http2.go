package upstream

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"sync"
	"time"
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

// http2Conn is a shared connection on which one request has been reserved.
type http2Conn struct{ *http.ClientConn }

func newHTTP2Conn(ctx context.Context, transport *http.Transport, conn *tls.Conn, a *address) (connection, error) {
	cc, err := transport.NewClientConn(context.WithValue(ctx, dialedConn{}, conn), "https", a.hostPort)
	if err == nil {
		err = cc.Reserve()
	}
	if err != nil {
		conn.NetConn().Close()
		return nil, err
	}
	a.pool.share(cc)
	return http2Conn{cc}, nil
}

func (c http2Conn) roundTrip(out *outgoing) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(out.Context())
	dog := newWatchdog(out.timeout, cancel)
	interim := 0
	req := out.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		Got1xxResponse: func(int, textproto.MIMEHeader) error {
			dog.progress()
			if interim++; interim > maxInterim {
				cancel(errTooManyInterim)
			}
			return nil
		},
	}))
	req.Host, req.RequestURI, req.Close = out.host, "", false
	// net/http cuts "https://host" off again, and takes the rest as it is.
	req.URL = &url.URL{Scheme: "https", Host: out.host, Opaque: "//" + out.host + out.target}
	req.Header = make(http.Header, len(out.Header)+1)
	req.Header["User-Agent"] = nil
	maps.Copy(req.Header, out.Header)
	req.Body = nil
	if out.hasBody() {
		req.Body = watchedUpload{out.Body, dog}
	} else {
		req.ContentLength = 0
	}

	resp, err := c.RoundTrip(req)
	dog.stop()
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		cancel(nil)
		return nil, err
	}
	done := out.slots.hold(resp)
	resp.Request = out.Request
	resp.Body = &http2Body{source: resp.Body, ctx: ctx, finish: sync.OnceFunc(func() {
		cancel(nil)
		done()
	})}
	return resp, nil
}

// watchdog cancels an HTTP/2 exchange that has waited too long for the origin.
// The time spent waiting for the client's upload does not count.
type watchdog struct {
	timeout time.Duration
	cancel  context.CancelCauseFunc

	mu              sync.Mutex
	timer           *time.Timer
	paused, stopped bool
}

func newWatchdog(timeout time.Duration, cancel context.CancelCauseFunc) *watchdog {
	timer := time.AfterFunc(timeout, func() { cancel(os.ErrDeadlineExceeded) })
	return &watchdog{timeout: timeout, cancel: cancel, timer: timer}
}

func (w *watchdog) progress()         { w.restart(func() {}) }
func (w *watchdog) pause(paused bool) { w.restart(func() { w.paused = paused }) }
func (w *watchdog) stop()             { w.restart(func() { w.stopped = true }) }

func (w *watchdog) restart(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	if w.paused || w.stopped {
		w.timer.Stop()
	} else {
		w.timer.Reset(w.timeout)
	}
}

type watchedUpload struct {
	io.ReadCloser
	dog *watchdog
}

func (u watchedUpload) Read(p []byte) (int, error) {
	u.dog.pause(true)
	defer u.dog.pause(false)
	n, err := u.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		u.dog.cancel(fmt.Errorf("%w: %w", ErrRequestBody, err))
	}
	return n, err
}

// http2Body frees its request slot at its end.
type http2Body struct {
	source io.ReadCloser
	ctx    context.Context
	finish func()
}

func (b *http2Body) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if err != nil {
		if !errors.Is(err, io.EOF) && b.ctx.Err() != nil {
			err = context.Cause(b.ctx)
		}
		b.finish()
	}
	return n, err
}

func (b *http2Body) Close() error {
	// Cancelling first keeps Close from waiting for a stalled upload.
	b.finish()
	_ = b.source.Close()
	return nil
}
