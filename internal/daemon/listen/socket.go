// Package listen opens the daemon's sockets, and holds what stands between a
// socket and the cache: the PROXY protocol and the redirect to HTTPS.
package listen

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
)

// TCP listens on an address. Its errors name setting as the way to choose another.
func TCP(address, setting string) (net.Listener, error) {
	config := tcpConfig()
	// Go listens for Multipath TCP by default, which makes every accept dearer.
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), "tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: %w; stop what holds it, or choose another with %s", address, syscall.EADDRINUSE, setting)
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("cannot listen on %s: %w; a port below 1024 needs root or CAP_NET_BIND_SERVICE", address, syscall.EACCES)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s: %w", address, errors.Unwrap(err))
	}
	return listener, nil
}

// UDP binds the UDP port of a TCP listener.
func UDP(like *net.TCPAddr) (net.PacketConn, error) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: like.IP, Port: like.Port, Zone: like.Zone})
	if err != nil {
		return nil, fmt.Errorf("cannot listen for HTTP/3 on %s of UDP: %w", like, errors.Unwrap(err))
	}
	return socket, nil
}

// Unix listens on a socket file, replacing one that a crash has left. The
// caller gives the file its mode.
func Unix(path string) (net.Listener, error) {
	if err := removeAbandoned(path); err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, err)
	}
	// Linux gives the file the socket's own mode, so no other user can connect until then.
	private := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
	}}
	listener, err := private.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", path, errors.Unwrap(err))
	}
	return listener, nil
}

func removeAbandoned(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // Listening reports anything but absence.
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%w, and is not a socket", syscall.EEXIST)
	}
	conn, err := net.Dial("unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err == nil {
		conn.Close()
	}
	return fmt.Errorf("%w; stop what holds it", syscall.EADDRINUSE)
}
