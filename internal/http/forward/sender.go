package forward

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// ComesFrom reports whether the visitor is surely in one of the networks. Where
// Visitor makes the best of what it has, this is false on any doubt, since a
// proxy in front would otherwise lend its own address to everyone.
//
// The fields named in exempt are not taken for signs of a proxy.
func (r *Request) ComesFrom(networks []netip.Prefix, exempt ...string) bool {
	listed := func(address netip.Addr) bool {
		return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address) })
	}
	forwarded := slices.ContainsFunc(r.fields, func(f fields.Field) bool {
		return !fields.OneOf(f.Name, exempt...) && (IsForwarding(f.Name) || fields.OneOf(f.Name, "Via", "Cdn-Loop"))
	})
	if !forwarded {
		return listed(r.peer)
	}
	if r.trust == nil || r.hidesForwarding() || !listed(r.trust.nearestVisitor(r.earlierHops())) {
		return false
	}
	// A proxy may write one of these fields, and pass on another from its client.
	for _, hops := range [...][]string{r.forwardedHops(), r.members("X-Real-Ip")} {
		visitor := r.trust.nearestVisitor(hops)
		if len(hops) > 0 && !listed(visitor) && !r.trust.covers(visitor) {
			return false
		}
	}
	return true
}

// hidesForwarding reports whether Connection names a forwarding field. A visitor
// could thus remove the one that its proxy wrote, and leave one of its own.
func (r *Request) hidesForwarding() bool {
	for name := range strings.SplitSeq(strings.Join(r.fields.Values("Connection"), ","), ",") {
		if IsForwarding(strings.TrimSpace(name)) {
			return true
		}
	}
	return false
}

// nearestVisitor returns the last hop that is no trusted proxy, or else the
// first. It is not valid if that hop is no address, or if there is none.
func (t *Trust) nearestVisitor(hops []string) (visitor netip.Addr) {
	for _, hop := range slices.Backward(hops) {
		visitor = ParsePeer(strings.Trim(hop, " \t\""))
		if !t.covers(visitor) {
			break
		}
	}
	return visitor
}
