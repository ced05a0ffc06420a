package testbin

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"
)

func TestFreeAddrStaysReservedAroundItsServer(t *testing.T) {
	addr := FreeAddr(t)
	for range 2 {
		// A socket without SO_REUSEADDR is refused by a port that anything holds.
		fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
		if err != nil {
			t.Fatal(err)
		}
		parsed := netip.MustParseAddrPort(addr)
		err = syscall.Bind(fd, &syscall.SockaddrInet4{Addr: parsed.Addr().As4(), Port: int(parsed.Port())})
		if syscall.Close(fd); !errors.Is(err, syscall.EADDRINUSE) {
			t.Fatalf("the port is not held: %v", err)
		}
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		listener.Close()
	}
}
