package listen

import (
	"errors"
	"net"
	"syscall"
)

// tcpConfig gives the listening socket Go's usual keep-alive settings. Linux
// passes them on to each connection, which saves four system calls on each.
func tcpConfig() net.ListenConfig {
	const seconds, probes = 15, 9
	return net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		var optionsErr error
		err := raw.Control(func(fd uintptr) {
			optionsErr = errors.Join(
				syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_KEEPALIVE, 1),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPIDLE, seconds),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPINTVL, seconds),
				syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_KEEPCNT, probes))
		})
		return errors.Join(err, optionsErr)
	}}
}
