package nethttp

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// AddressOf returns a peer's IP address, which is not valid if it has none. The
// owner of a Unix socket chooses its name, and could make it look like one.
func AddressOf(peer net.Addr) netip.Addr {
	if tcp, ok := peer.(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap().WithZone("")
	}
	if isUnix(peer) {
		return netip.Addr{}
	}
	return parseAddress(peer.String())
}

func isUnix(address net.Addr) bool { return strings.HasPrefix(address.Network(), "unix") }

func parseAddress(hostPort string) netip.Addr {
	parsed, _ := netip.ParseAddrPort(hostPort)
	return parsed.Addr().Unmap().WithZone("")
}

type peerKey struct{}

// WithPeer records a connection's remote address, of which a request has only the text.
func WithPeer(conn context.Context, peer net.Addr) context.Context {
	return context.WithValue(conn, peerKey{}, AddressOf(peer))
}

// peerOf also reports whether the address could be the name of a Unix socket.
// Under another program's server, that cannot be told from one that its middleware has set.
func peerOf(in *http.Request) (peer netip.Addr, unproven bool) {
	if peer, ok := in.Context().Value(peerKey{}).(netip.Addr); ok {
		return peer, false
	}
	local, ok := in.Context().Value(http.LocalAddrContextKey).(net.Addr)
	return parseAddress(in.RemoteAddr), ok && isUnix(local)
}
