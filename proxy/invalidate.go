package proxy

import (
	"context"
	"maps"
	"math"
	"net/http"
	"net/url"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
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
	if r.Status >= http.StatusBadRequest {
		return
	}
	targets := x.settings.routes.Spellings(x.Target)
	for _, name := range [...]string{"Location", "Content-Location"} {
		if target, ok := x.ownTarget(r.Header.Get(name)); ok && target != x.Target {
			targets = append(targets, x.settings.routes.Spellings(target)...)
		}
	}
	x.proxy.store.Purge(&store.Selection{Hosts: hosts, Targets: targets}, false)
}

// ownTarget resolves a reference in a response to the target that clients
// would request, if it is of this site: by the client's name or the origin's.
func (x *exchange) ownTarget(reference string) (string, bool) {
	o := x.origin()
	base, err := url.ParseRequestURI(o.prefix + x.Target)
	if err != nil || reference == "" {
		return "", false
	}
	u, err := base.Parse(reference)
	if err != nil {
		return "", false
	}
	switch host := route.NormalizeHost(u.Host, u.Scheme == "https" || u.Scheme == "" && x.Secure); {
	case host == x.Host && host != "" && !o.preserveHost:
		return u.RequestURI(), true
	case host == "" || host == x.Host || host == route.NormalizeHost(o.config.URL.Host, o.config.URL.Scheme == "https"):
		target, within := strings.CutPrefix(u.RequestURI(), o.prefix)
		return target, within && strings.HasPrefix(target, "/")
	}
	return "", false
}

// storePosted stores and delivers a response to POST that says it is its URL's
// new state (RFC 9110 §9.3.3). It reports false, having sent nothing, for any other.
func (x *exchange) storePosted(r *reply) bool {
	if x.Method != http.MethodPost || r.Status != http.StatusOK || len(r.trailers) > 0 || x.decision.Bypass || x.demands.NoStore {
		return false
	}
	if target, ok := x.ownTarget(r.Header.Get("Content-Location")); !ok || target != x.Target {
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
