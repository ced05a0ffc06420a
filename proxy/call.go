package proxy

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// reply is an origin's response, without hop-by-hop fields. Its body must be closed.
type reply struct {
	Status        int
	Header        http.Header
	Sent, Arrived time.Time
	raw           *http.Response
	body          *originBody
	// upgrade is the protocol that a 101 switches to.
	upgrade string
	// trailers are the names declared.
	trailers []string
}

func (r *reply) response() httpcache.Response {
	return httpcache.Response{Status: r.Status, Fields: fields.FromHeader(r.Header), Sent: r.Sent, Arrived: r.Arrived}
}

// endToEnd returns a copy of the fields that may cross a proxy.
func endToEnd(h http.Header) http.Header {
	list := fields.FromHeader(h)
	httpcache.RemoveHopByHop(&list)
	return list.Header()
}

// interim is a 1xx response to relay.
type interim struct {
	status int
	header http.Header
}

// callContext is for requests to the origin. onInterim may be called from another goroutine.
func callContext(parent context.Context, onInterim func(interim)) (context.Context, context.CancelCauseFunc) {
	return context.WithCancelCause(httptrace.WithClientTrace(parent, &httptrace.ClientTrace{
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			// net/http sends its own 100 when the upload is first read.
			if status != http.StatusContinue {
				onInterim(interim{status, endToEnd(http.Header(header))})
			}
			return nil
		},
	}))
}

// call sends one request to the origin. cancel ends the request's callContext.
func (p *Proxy) call(o *origin, out *http.Request, cancel context.CancelCauseFunc) (*reply, error) {
	ctx := out.Context()
	p.tally.originRequests.Add(1)
	sent := p.now()
	raw, err := o.client.RoundTrip(out)
	if err != nil {
		p.logFault(ctx, o, "origin request failed", err)
		return nil, err
	}
	r := &reply{
		Status: raw.StatusCode, Sent: sent, Arrived: p.now(),
		raw: raw, upgrade: raw.Header.Get("Upgrade"),
		body: &originBody{proxy: p, origin: o, source: raw.Body, ctx: ctx, cancel: cancel},
	}
	if len(raw.Trailer) > 0 {
		r.trailers = slices.Sorted(maps.Keys(raw.Trailer))
	}
	list := fields.FromHeader(raw.Header)
	httpcache.RemoveHopByHop(&list)
	wall := p.store.Clock().Wall()
	httpcache.StampDate(&list, wall)
	if ahead := (httpcache.Response{Fields: list, Sent: sent, Arrived: r.Arrived}).ClockError(wall); ahead != 0 {
		if _, warned := p.wrongClocks.LoadOrStore(o.name, true); !warned {
			p.logger.Warn("the origin's clock differs from this machine's; check the time on both",
				zap.String("origin", o.name), zap.Duration("ahead_by", ahead))
		}
	}
	r.Header = list.Header()
	// Declared trailers are in raw.Trailer; a field left here promises none.
	delete(r.Header, "Trailer")
	// An event stream may be silent for as long as its client cares to listen.
	r.body.patient = httpcache.IsEventStream(list)
	return r, nil
}

func (p *Proxy) logFault(ctx context.Context, o *origin, message string, err error) {
	if !errors.Is(context.Cause(ctx), context.Canceled) && !errors.Is(err, upstream.ErrRequestBody) {
		p.logger.Warn(message, zap.String("origin", o.name), zap.Error(err))
	}
}

// originBody counts a response's bytes, and ends a read that stalls.
type originBody struct {
	proxy   *Proxy
	origin  *origin
	source  io.ReadCloser
	ctx     context.Context
	cancel  context.CancelCauseFunc
	patient bool
	stall   *time.Timer
}

func (b *originBody) Read(p []byte) (int, error) {
	if !b.patient {
		if b.stall == nil {
			b.stall = time.AfterFunc(b.origin.stall, func() { b.cancel(upstream.ErrTimeout) })
		} else {
			b.stall.Reset(b.origin.stall)
		}
		// The time between reads is the client's, not the origin's.
		defer b.stall.Stop()
	}
	n, err := b.source.Read(p)
	b.proxy.tally.originBytes.Add(uint64(n))
	if brokeOff(err) {
		if cause := context.Cause(b.ctx); cause != nil {
			err = cause
		}
		b.proxy.logFault(b.ctx, b.origin, "origin response broke off", err)
	}
	return n, err
}

// brokeOff reports whether a read ended in anything but the body's clean end.
func brokeOff(err error) bool {
	return err != nil && err != io.EOF //nolint:errorlint // an error that wraps EOF is no clean end
}

func (b *originBody) Close() error { return b.source.Close() }
