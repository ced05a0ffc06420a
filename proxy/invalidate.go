package proxy

import (
	"context"
	"maps"
	"math"
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// invalidate removes what the response to an unsafe request says has changed
// (RFC 9111 §4.4, RFC 9875 §3).
func (x *exchange) invalidate(r *reply) {
	hosts := []string{x.Host}
	for _, group := range httpcache.Groups(r.Header["Cache-Group-Invalidation"]) {
		if group != "" {
			x.proxy.store.Purge(&store.Selection{Hosts: hosts, Tag: group, Group: true}, false)
		}
	}
	if r.Status < http.StatusBadRequest {
		x.invalidateTargets(x.Target, r.named.Location, r.named.ContentLocation)
	}
}

// invalidateTargets removes what is stored for targets of this site. It skips empty ones.
func (x *exchange) invalidateTargets(targets ...string) {
	var spellings []string
	for _, target := range targets {
		if target != "" {
			spellings = append(spellings, x.settings.routes.Spellings(target)...)
		}
	}
	x.proxy.store.Purge(&store.Selection{Hosts: []string{x.Host}, Targets: spellings}, false)
}

// storePosted stores and delivers a response to POST that says it is its URL's
// new state (RFC 9110 §9.3.3). It reports false, having sent nothing, for any other.
func (x *exchange) storePosted(r *reply) bool {
	if x.Method != http.MethodPost || r.Status != http.StatusOK || len(r.trailers) > 0 || x.decision.Bypass || x.demands.NoStore {
		return false
	}
	if r.named.ContentLocation != x.Target {
		return false
	}
	// It must be what a GET would have got: the same rule, and the same target sent.
	get := x.request
	get.Method, get.Header = http.MethodGet, &get
	get.decision = x.settings.routes.Decide(&get.Request)
	if get.decision.Bypass || get.decision.Target != x.decision.Target {
		return false
	}
	description, refusal := get.describe(r.response())
	if refusal != httpcache.None || !description.Facts.HasExplicitLifetime() {
		return false
	}
	// The origin saw the client's own Accept-Encoding, not the variant's.
	if r.Header.Get("Content-Encoding") != "" {
		return false
	}
	offer := store.Offer{Since: x.proxy.store.Mark(), Request: &get, Overrides: get.overrides(), Unrequested: true}
	fill, refusal := x.proxy.store.Begin(x.origin().share, string(get.appendKey(nil)), description, r.raw.ContentLength, offer)
	if refusal != httpcache.None {
		return false
	}
	x.kept = true
	x.relayWhileFilling(r, fill)
	return true
}

func (x *exchange) relayWhileFilling(r *reply, fill *store.Fill) {
	reader := fill.NewReader()
	filled := make(chan struct{})
	go func() {
		defer close(filled)
		fill.Run(x.in.Context(), r.body)
	}()
	defer func() {
		reader.Close()
		r.body.cancel(context.Canceled)
		<-filled
	}()
	maps.Copy(x.w.Header(), r.Header)
	x.begin(r.Status, r.raw.ContentLength)
	if reader.WriteRange(x.in.Context(), x, x.flush, 0, math.MaxInt64) != nil {
		x.abort()
	}
}
