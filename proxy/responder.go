package proxy

import (
	"net/http"
	"strconv"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// countAhead is how much of a body is counted before it is written, so that a
// client that has its answer finds it in the metrics.
const countAhead = 1 << 20

// responder answers one connection's fresh hits in the lane, and allocates
// nothing to do so. It decides nothing that request does not.
type responder struct {
	proxy   *Proxy
	secure  bool
	request request
	outcome outcome
	// body is pinned from Respond to Sent.
	body store.Body
}

func (p *Proxy) newResponder(remoteAddr string, secure bool) lane.Responder {
	return &responder{proxy: p, secure: secure, request: request{peer: newPeer(remoteAddr)}}
}

func (l *responder) Respond(x *lane.Exchange) bool {
	p, r := l.proxy, &l.request
	r.Request = route.Request{Method: x.Request.Method, Host: x.Request.Host, Target: x.Request.Target, Secure: l.secure}
	r.fields = x.Request.Fields()
	if r.resolve(p.settings.Load(), p.name) != nil || r.passReason() != httpcache.None || len(r.Values("Range")) > 0 {
		return false
	}
	now := p.store.Clock().At(x.Start)
	x.Head = r.appendKey(x.Head)
	c := r.find(p.store, x.Head, now)
	if c.use != httpcache.Fresh {
		return false
	}
	e, status := c.entry, int(c.entry.Facts.Status)
	if httpcache.NotModified(r, status, e.Head(), now) {
		status = http.StatusNotModified
	}
	if http.StatusText(status) == "" || r.decision.Redirects(status) {
		return false
	}

	x.Head = appendHit(x.Head[:0], e, status, now.UnixNano())
	if r.Method == http.MethodGet {
		p.store.Touch(r.peer.stripe, e)
		if status != http.StatusNotModified {
			l.body = e.Body()
			p.store.Pin(l.body)
			x.Body = l.body.AppendPieces(x.Body)
		}
	}
	l.outcome = outcome{result: resultHit, status: status}
	p.tally.laneHit(r.peer.stripe, status, min(l.body.Size(), countAhead))
	return true
}

func appendHit(head []byte, e *store.Entry, status int, now int64) []byte {
	head = strconv.AppendInt(append(head, "HTTP/1.1 "...), int64(status), 10)
	head = append(append(append(head, ' '), http.StatusText(status)...), "\r\n"...)
	if status == http.StatusNotModified {
		for name, value := range e.Head().All() {
			if !httpcache.DescribesBody(name) {
				head = append(append(append(append(head, name...), ": "...), value...), "\r\n"...)
			}
		}
	} else {
		head = append(head, e.Head()...)
	}
	if status != http.StatusNotModified && status != http.StatusNoContent {
		head = append(strconv.AppendInt(append(head, "Content-Length: "...), e.Size(), 10), "\r\n"...)
	}
	head = strconv.AppendInt(append(head, "Age: "...), e.Facts.AgeSeconds(now), 10)
	return append(head, "\r\nCache-Status: "+cacheStatusHit+"\r\n\r\n"...)
}

func (l *responder) Sent(x *lane.Exchange, written int64) {
	p := l.proxy
	p.store.Unpin(l.body)
	l.body = store.Body{}
	l.outcome.bytes = max(written-int64(len(x.Head)), 0)
	if l.outcome.bytes > countAhead {
		p.tally.send(l.request.peer.stripe, resultHit, l.outcome.bytes-countAhead)
	}
	p.finish(&l.request, &l.outcome, x.Start)
	// An idle connection must not keep the lane's buffer alive.
	l.request = request{peer: l.request.peer}
}
