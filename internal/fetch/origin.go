package fetch

import (
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// Origin is a site behind the proxy, ready for use.
type Origin struct {
	Site   forward.Origin
	Client *upstream.Origin
	// Edits include those for all origins.
	Edits edit.Edits
	// Share is its part of the bytes in flight.
	Share store.Share
	// Stall is the longest silence within a body.
	Stall  time.Duration
	Logger *zap.Logger
	// WrongClock is set once its clock has been warned of.
	WrongClock *atomic.Bool
}

// Response is an origin's response, with a Date and with the public site's name
// in place of the origin's. Its Body must be closed.
type Response struct {
	*upstream.Response
	// Sent and Arrived bracket the round trip, in the cache's time.
	Sent, Arrived time.Time
	Named         forward.Named
}

// Send sends one request to r's origin. Fetches and passes both go through it.
func (r *Request) Send(ctx context.Context, outbound *upstream.Request, clock *store.Clock) (Response, error) {
	o := r.Origin
	sent := clock.Now()
	raw, err := o.Client.Do(ctx, outbound)
	if err != nil {
		return Response{}, err
	}
	response := Response{Response: raw, Sent: sent, Arrived: clock.Now()}
	wall := clock.Wall()
	httpcache.StampDate(&raw.Fields, wall)
	response.Named = o.Site.Publish(&r.Client, r.Target, raw.Fields)
	if ahead := response.head().ClockError(wall); ahead != 0 && !o.WrongClock.Swap(true) {
		o.Logger.Warn("the origin's clock differs from this machine's; check the time on both", zap.Duration("ahead_by", ahead))
	}
	return response, nil
}

// took is how long the origin took to begin the response. It is never zero, which means unknown.
func (r *Response) took() time.Duration { return max(r.Arrived.Sub(r.Sent), 1) }

// head is the response as the rules of caching take it.
func (r *Response) head() httpcache.Response {
	return httpcache.Response{Status: r.Status, Fields: r.Fields, Sent: r.Sent, Arrived: r.Arrived}
}
