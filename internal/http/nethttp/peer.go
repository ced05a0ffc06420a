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

func peerOf(in *http.Request) netip.Addr {
	if peer, ok := in.Context().Value(peerKey{}).(netip.Addr); ok {
		return peer
	}
	// Under another program's server, only our own end tells the kind of socket.
	if local, ok := in.Context().Value(http.LocalAddrContextKey).(net.Addr); ok && isUnix(local) {
		return netip.Addr{}
	}
	return parseAddress(in.RemoteAddr)
}
