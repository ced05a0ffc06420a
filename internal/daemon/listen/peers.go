package listen

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/pires/go-proxyproto"
)

// wrapping changes each connection that a listener accepts.
type wrapping struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l *wrapping) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(conn), nil
}

// WithProxyProtocol has trusted peers begin with a PROXY header, version 1 or
// 2, whose source becomes the connection's remote address. Other peers'
// connections stay as they are, so a header of theirs is a malformed request.
//
// The header is read at a connection's first use, never in Accept.
func WithProxyProtocol(l net.Listener, trusted func(netip.Addr) bool, timeout time.Duration) net.Listener {
	return &wrapping{l, func(conn net.Conn) net.Conn {
		peer, isIP := conn.RemoteAddr().(*net.TCPAddr)
		if !isIP || !trusted(peer.AddrPort().Addr().Unmap().WithZone("")) {
			return conn
		}
		// If it were optional, a visitor could write it through a balancer that sends none.
		return proxiedConn{proxyproto.NewConn(conn, proxyproto.WithPolicy(proxyproto.REQUIRE), proxyproto.SetReadHeaderTimeout(timeout))}
	}}
}

// proxiedConn adds the half-close that tunnels and early answers need.
type proxiedConn struct{ *proxyproto.Conn }

// RemoteAddr hides the name of a Unix socket, which its owner could make look like an address.
func (c proxiedConn) RemoteAddr() net.Addr {
	remote := c.Conn.RemoteAddr()
	if _, isName := remote.(*net.UnixAddr); isName {
		return &net.TCPAddr{}
	}
	return remote
}

func (c proxiedConn) CloseWrite() error {
	if half, ok := c.Raw().(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// WithPeerAddress has the peers of a Unix socket appear to come from address,
// or from none if it is zero. Otherwise a peer could name its socket "127.0.0.1:1".
func WithPeerAddress(l net.Listener, address netip.Addr) net.Listener {
	// A port for each, since the cache spreads its counters by remote address.
	var port uint16
	return &wrapping{l, func(conn net.Conn) net.Conn {
		port++
		return addressedConn{conn.(*net.UnixConn), net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, port))}
	}}
}

type addressedConn struct {
	*net.UnixConn
	remote net.Addr
}

func (c addressedConn) RemoteAddr() net.Addr { return c.remote }
