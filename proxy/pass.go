package proxy

import (
	"errors"
	"maps"
	"net/http"
	"strconv"
	"sync"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

var (
	refuseUpload  = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the request's body broke off or is malformed"}
	refuseStalled = &refusal{http.StatusRequestTimeout, httpcache.BadRequest, "the request's body stalled"}
	refuseLastHop = &refusal{http.StatusNotImplemented, httpcache.BadRequest, "Max-Forwards ends here, and the proxy answers nothing itself"}
)

// pass sends the request to the origin as it is, for this client alone.
func (x *exchange) pass() {
	x.result = resultPass
	interims := &interimGate{x: x}
	ctx, cancel := callContext(x.in.Context(), interims.relay)
	defer cancel(nil)
	out := x.outbound(ctx, x.Method)
	if !x.keepClientFields(out.Header) {
		x.refuse(refuseLastHop)
		return
	}
	if x.in.ContentLength != 0 {
		x.upload = newUpload(x.w, x.in)
		defer x.upload.stop()
		out.Body, out.ContentLength, out.Trailer = x.upload, x.in.ContentLength, x.in.Trailer
	}

	since := x.proxy.store.Mark()
	r, err := x.proxy.call(&x.request, out, cancel)
	interims.close()
	if err != nil && !httpcache.IsSafe(x.Method) && upstream.MayHaveArrived(err) {
		x.invalidateTargets(x.Target)
	}
	switch {
	case errors.Is(err, upstream.ErrRequestBody) && x.upload.stalled.Load():
		x.refuse(refuseStalled)
		return
	case errors.Is(err, upstream.ErrRequestBody):
		x.refuse(refuseUpload)
		return
	case err != nil:
		x.fail(err)
		return
	}
	if x.escapesLoop(r.Status, r.Header.Get("Location")) {
		r.body.Close()
		x.pass()
		return
	}
	defer r.body.Close()

	switch {
	case r.Status == http.StatusSwitchingProtocols:
		x.tunnel(r)
		return
	case !httpcache.IsSafe(x.Method):
		if x.invalidate(r); x.storePosted(r) {
			return
		}
	case x.standIn(httpcache.StaleIfError, r.Status):
		return
	case x.Method == http.MethodHead && r.Status == http.StatusOK && x.stored.entry != nil && !x.demands.NoStore && !x.forwarded.OverridesMethod():
		x.updateFromHead(r, since)
	}
	x.relay(r, false)
}

// keepClientFields undoes what only a cache needs, and reports false if the
// request may go no further (RFC 9110 §7.6.2).
func (x *exchange) keepClientFields(header http.Header) bool {
	if httpguts.HeaderValuesContainsToken(x.in.Header["Te"], "trailers") {
		header["Te"] = []string{"trailers"}
	}
	if protocol := upgradeOf(x.in); protocol != "" {
		header["Connection"], header["Upgrade"] = []string{"Upgrade"}, []string{protocol}
	}
	if x.Method == http.MethodOptions || x.Method == http.MethodTrace {
		if hops, err := strconv.ParseUint(header.Get("Max-Forwards"), 10, 32); err == nil {
			header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
			return hops > 0
		}
	}
	return true
}

// interimGate relays interim responses until it is closed. One may still be on
// its way when a call fails.
type interimGate struct {
	x      *exchange
	mu     sync.Mutex
	closed bool
}

func (g *interimGate) relay(i interim) {
	g.mu.Lock()
	defer g.mu.Unlock()
	// net/http's own 100 Continue is not ordered against other writes.
	if x := g.x; !g.closed && (x.upload == nil || x.in.Header["Expect"] == nil || x.upload.begun.Load()) {
		x.sendInterim(i)
	}
}

func (g *interimGate) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
}

func (x *exchange) sendInterim(i interim) {
	if !x.in.ProtoAtLeast(1, 1) {
		return
	}
	header := x.w.Header()
	final := maps.Clone(header)
	maps.Copy(header, i.header)
	x.w.WriteHeader(i.status)
	clear(header)
	maps.Copy(header, final)
}

// updateFromHead refreshes the entry that a response to HEAD confirms, and
// otherwise makes it stale (RFC 9111 §4.3.5).
func (x *exchange) updateFromHead(r *reply, since store.Mark) {
	e := x.stored.entry
	if e.Facts.Status != http.StatusOK || !httpcache.HeadConfirms(r.response().Fields, e.Head(), e.Size(), r.Arrived) {
		x.proxy.store.Expire(e)
		return
	}
	offer := store.Offer{Since: since, Request: &x.request, Overrides: x.overrides(), Unrequested: true}
	x.kept = x.proxy.renew(e, r.response(), &x.request, offer).refusal == httpcache.None
}
