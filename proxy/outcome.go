package proxy

import (
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/accesslog"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// result is a request's class in the metrics and the access log.
type result uint8

const (
	resultHit result = iota
	resultMiss
	resultCollapsed
	resultStale
	resultRevalidated
	resultPass
	resultError
	results
)

var resultNames = [results]string{"hit", "miss", "collapsed", "stale", "revalidated", "pass", "error"}

// outcome is what became of a request.
type outcome struct {
	result result
	// forward is why the request went to the origin, and detail anything more
	// that kept it from being a hit or its response from being stored.
	forward, detail httpcache.Reason
	// originStatus is set where it differs from what the client gets.
	originStatus int
	kept         bool

	// status is 0 until the response begins.
	status int
	bytes  int64
}

const cacheStatusHit = "scion; hit"

// cacheStatus is the proxy's member of Cache-Status (RFC 9211).
func (o *outcome) cacheStatus() string {
	if o.result == resultHit {
		return cacheStatusHit
	}
	member := append(make([]byte, 0, 96), "scion"...)
	if o.forward != httpcache.None {
		member = append(append(member, "; fwd="...), o.forward.String()...)
	} else if o.result == resultStale {
		member = append(member, "; hit"...)
	}
	if o.originStatus != 0 && o.originStatus != o.status {
		member = strconv.AppendInt(append(member, "; fwd-status="...), int64(o.originStatus), 10)
	}
	if o.result == resultCollapsed {
		member = append(member, "; collapsed"...)
	}
	if o.kept {
		member = append(member, "; stored"...)
	}
	if o.detail != httpcache.None {
		member = append(append(member, "; detail="...), o.detail.String()...)
	}
	return string(member)
}

// reason is the one that tells an operator most.
func (o *outcome) reason() httpcache.Reason {
	if o.detail != httpcache.None {
		return o.detail
	}
	return o.forward
}

// statusClientLeft is nginx's status for a client that left before its answer.
const statusClientLeft = 499

// finish times and logs a request.
func (p *Proxy) finish(r *request, o *outcome, start time.Time) {
	if o.status == 0 {
		o.result = resultError
		p.tally.begin(r.peer.stripe, o)
		o.status = statusClientLeft // for the log alone: no response was sent
	}
	duration := time.Since(start)
	p.tally.time(r.peer.stripe, duration)
	if log := r.settings.accessLog; log != nil {
		// The lane's strings die with the request, and a logger may keep its fields.
		log.Info("request",
			zap.String("method", strings.Clone(r.Method)), zap.String("host", strings.Clone(accesslog.Escape(r.Host))),
			zap.String("uri", strings.Clone(accesslog.Escape(accesslog.Redact(r.Target)))), zap.Int("status", o.status), zap.Int64("bytes", o.bytes),
			zap.String("result", resultNames[o.result]), zap.String("reason", o.reason().String()),
			zap.Float64("duration_ms", float64(duration.Microseconds())/1000), zap.String("client", r.forwarded.Visitor()))
	}
}
