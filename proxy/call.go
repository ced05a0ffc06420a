package proxy

import (
	"context"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// reply is an origin's response, without hop-by-hop fields. Its body must be closed.
type reply struct {
	Status        int
	Header        http.Header
	Sent, Arrived time.Time
	raw           *originBody
	body          *originBody
	// upgrade is the protocol that a 101 switches to.
	upgrade string
	// trailers are the names declared.
	trailers []string
	named    forward.Named
}

func (r *reply) response() httpcache.Response {
	return httpcache.Response{Status: r.Status, Fields: fields.FromHeader(r.Header), Sent: r.Sent, Arrived: r.Arrived}
}

// interim is a 1xx response to relay.
type interim struct {
	status int
	header http.Header
}

// interimKey holds, in a callContext, the function for interim responses.
type interimKey struct{}

// callContext is for requests to the origin. onInterim may be called from another goroutine.
func callContext(parent context.Context, onInterim func(interim)) (context.Context, context.CancelCauseFunc) {
	return context.WithCancelCause(context.WithValue(parent, interimKey{}, func(status int, list fields.List) {
		onInterim(interim{status, list.Header()})
	}))
}

// call sends one request to the origin. cancel ends the request's callContext.
func (p *Proxy) call(from *request, out *http.Request, cancel context.CancelCauseFunc) (*reply, error) {
	o, ctx := from.origin(), out.Context()
	sent := p.now()
	raw, err := o.client.Do(ctx, &upstream.Request{
		Method: out.Method, Target: out.URL.Opaque, Host: out.Host, Fields: fields.FromHeader(out.Header),
		Body: out.Body, Length: out.ContentLength, TrailerNames: slices.Sorted(maps.Keys(out.Trailer)),
		Trailer:   func() fields.List { return fields.FromHeader(out.Trailer) },
		OnInterim: ctx.Value(interimKey{}).(func(int, fields.List)),
	})
	if err != nil {
		return nil, err
	}
	body := &originBody{Body: raw.Body, cancel: cancel, patient: raw.Stream != upstream.NoStream, ContentLength: raw.Length}
	r := &reply{Status: raw.Status, Sent: sent, Arrived: p.now(), raw: body, body: body, upgrade: raw.Upgrade, trailers: raw.TrailerNames}
	list := raw.Fields
	wall := p.store.Clock().Wall()
	httpcache.StampDate(&list, wall)
	if ahead := (httpcache.Response{Fields: list, Sent: sent, Arrived: r.Arrived}).ClockError(wall); ahead != 0 {
		if _, warned := p.wrongClocks.LoadOrStore(o.name, true); !warned {
			p.logger.Warn("the origin's clock differs from this machine's; check the time on both",
				zap.String("origin", o.name), zap.Duration("ahead_by", ahead))
		}
	}
	r.named = o.site.Publish(&from.forwarded, from.decision.Target, list)
	r.Header = list.Header()
	return r, nil
}

// originBody is a response's body, with its trailers as a map.
type originBody struct {
	upstream.Body
	cancel        context.CancelCauseFunc
	patient       bool
	ContentLength int64
	Trailer       http.Header
}

func (b *originBody) Read(p []byte) (int, error) {
	n, err := b.Body.Read(p)
	if err != nil && !brokeOff(err) && b.Trailer == nil {
		b.Trailer = b.Body.Trailer().Header()
	}
	return n, err
}

// brokeOff reports whether a read ended in anything but the body's clean end.
func brokeOff(err error) bool {
	return err != nil && err != io.EOF //nolint:errorlint // an error that wraps EOF is no clean end
}
