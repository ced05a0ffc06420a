package forward

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Trust says whose forwarding fields are believed, and which.
type Trust struct {
	Proxies []netip.Prefix
	// Fields are the forwarding fields believed. Empty means all.
	Fields []string
	// ForwardedHost lets X-Forwarded-Host stand in for the request's own host.
	// Many proxies pass that field on from their clients.
	ForwardedHost bool
}

func (t *Trust) covers(address netip.Addr) bool {
	return slices.ContainsFunc(t.Proxies, func(prefix netip.Prefix) bool { return prefix.Contains(address) })
}

// believes is false for a nil Trust.
func (t *Trust) believes(name string) bool {
	return t != nil && (len(t.Fields) == 0 || fields.OneOf(name, t.Fields...))
}

// ParsePeer reads a connection's remote address, with or without a port.
func ParsePeer(remote string) netip.Addr {
	withPort, err := netip.ParseAddrPort(remote)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(strings.Trim(remote, "[]")) // it stays invalid on an error
	}
	return address.Unmap().WithZone("")
}

func addressText(address netip.Addr) string {
	if !address.IsValid() {
		return "unknown"
	}
	return address.String()
}

// Visitor returns the nearest address that is not a trusted proxy's. Whatever
// stands before it in a list is only that visitor's claim.
func (r *Request) Visitor() string {
	visitor := r.peer
	if r.trust == nil {
		return addressText(visitor)
	}
	for _, hop := range slices.Backward(r.earlierHops()) {
		address := ParsePeer(strings.Trim(hop, " \t\""))
		if !address.IsValid() {
			break
		}
		visitor = address
		if !r.trust.covers(address) {
			break
		}
	}
	return addressText(visitor)
}

// earlierHops lists the addresses before the peer, farthest first.
func (r *Request) earlierHops() []string {
	if hops := r.members("X-Forwarded-For"); len(hops) > 0 {
		return hops
	}
	if hops := r.forwardedHops(); len(hops) > 0 {
		return hops
	}
	return r.members("X-Real-Ip")
}

// members splits at every comma, or a client's open quote would swallow what a proxy appended.
func (r *Request) members(name string) []string {
	return strings.FieldsFunc(strings.Join(r.Sent(name), ","), func(c rune) bool { return c == ',' })
}

// forwardedHops is earlierHops for Forwarded alone.
func (r *Request) forwardedHops() []string {
	hops := r.members("Forwarded")
	for i, element := range hops {
		hops[i] = ""
		for pair := range strings.SplitSeq(element, ";") {
			if name, value, _ := strings.Cut(strings.TrimSpace(pair), "="); fields.Same(name, "for") {
				hops[i] = value
			}
		}
	}
	return hops
}

// lastMember returns the member of a list that is the nearest proxy's own word.
func lastMember(lines []string) string {
	for _, line := range slices.Backward(lines) {
		line = strings.TrimRight(line, ", \t")
		if line != "" {
			return strings.TrimLeft(line[strings.LastIndexByte(line, ',')+1:], " \t")
		}
	}
	return ""
}
