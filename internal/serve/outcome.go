package serve

import (
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/accesslog"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Result is a request's class in the metrics and the access log.
type Result uint8

const (
	Hit Result = iota
	Miss
	Collapsed
	Stale
	Revalidated
	Pass
	Error
	results
)

func (r Result) String() string {
	return [results]string{"hit", "miss", "collapsed", "stale", "revalidated", "pass", "error"}[r]
}

// outcome is what became of a request.
type outcome struct {
	result Result
	// forward is why the request went to the origin, and detail anything more
	// that kept it from being a hit or its response from being stored.
	forward, detail httpcache.Reason
	// originStatus is reported where it differs from what the client gets.
	originStatus int
	stored       bool
	// longLived marks a stream or a tunnel, whose duration is no latency.
	longLived bool

	// status is 0 until the response begins.
	status int
	bytes  int64
}

func (o *outcome) passBecause(reason httpcache.Reason) {
	o.forward = reason
	if reason != httpcache.Method && reason != httpcache.Bypass {
		// RFC 9211 has no word for the others.
		o.forward, o.detail = httpcache.Bypass, reason
	}
}

// led sets the outcome of the request that a fetch was made for.
func (o *outcome) led(result *fetch.Result) {
	o.result, o.originStatus = Miss, result.OriginStatus
	o.detail, o.stored = result.Refusal, result.Refusal == httpcache.None
	switch {
	case result.Kind == fetch.Renewed:
		o.result = Revalidated
	case result.Kind == fetch.Unstored && !wasCacheable(result.Refusal):
		o.result = Pass
	}
}

// wasCacheable reports whether only room, timing or the client's range kept a response out.
func wasCacheable(refusal httpcache.Reason) bool {
	switch refusal {
	case httpcache.TooLarge, httpcache.InFlightLimit, httpcache.NotAdmitted, httpcache.Purged, httpcache.Superseded, httpcache.FarRange:
		return true
	}
	return false
}

// appendCacheStatus appends the proxy's member of Cache-Status (RFC 9211).
func (o *outcome) appendCacheStatus(member []byte) []byte {
	if o.result == Hit {
		return append(member, "scion; hit"...)
	}
	member = append(member, "scion"...)
	if o.forward != httpcache.None {
		member = append(append(member, "; fwd="...), o.forward.String()...)
	} else if o.result == Stale {
		member = append(member, "; hit"...)
	}
	if o.originStatus != 0 && o.originStatus != o.status {
		member = strconv.AppendInt(append(member, "; fwd-status="...), int64(o.originStatus), 10)
	}
	if o.result == Collapsed {
		member = append(member, "; collapsed"...)
	}
	if o.stored {
		member = append(member, "; stored"...)
	}
	if o.detail != httpcache.None {
		member = append(append(member, "; detail="...), o.detail.String()...)
	}
	return member
}

// missed reports whether the request is counted under a reason.
func (o *outcome) missed() bool { return o.result != Hit && o.result != Collapsed }

// reason is the one that tells an operator most.
func (o *outcome) reason() httpcache.Reason {
	if o.detail != httpcache.None {
		return o.detail
	}
	return o.forward
}

// statusClientLeft is nginx's status for a client that left before its answer.
const statusClientLeft = 499

// record times and logs a request that has ended.
func (o *outcome) record(r *request, counters *Counters) {
	if o.status == 0 {
		o.result = Error
		counters.countRequest(r, o)
		o.status = statusClientLeft // for the log alone: no response was sent
	}
	duration := time.Since(r.Start)
	if !o.longLived {
		counters.countDuration(r, duration)
	}
	if r.settings.AccessLog != nil {
		o.log(r, duration)
	}
}

func (o *outcome) log(r *request, duration time.Duration) {
	// The request's strings die with it, and a logger may keep its fields.
	r.settings.AccessLog.Info("request",
		zap.String("method", strings.Clone(r.Method)), zap.String("host", strings.Clone(accesslog.Escape(r.client.Host))),
		zap.String("uri", strings.Clone(accesslog.Escape(accesslog.Redact(r.Target)))), zap.Int("status", o.status), zap.Int64("bytes", o.bytes),
		zap.String("result", o.result.String()), zap.String("reason", o.reason().String()),
		zap.Float64("duration_ms", float64(duration.Microseconds())/1000), zap.String("client", r.client.Visitor()))
}
