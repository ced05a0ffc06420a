package testbin

import (
	"runtime"
	"strconv"
	"syscall"
	"testing"
)

// FreeAddr returns a loopback address for a program that cannot be given
// port 0, or that the test stops while others still dial it.
//
// On Linux the port stays reserved until the test ends: a server that names it
// and sets SO_REUSEADDR, as Go, nginx and HAProxy do, can listen there, but the
// kernel gives it to nobody who asks for any port. Elsewhere it was free a
// moment ago.
func FreeAddr(t testing.TB) string {
	t.Helper()
	fd, addr := bindLoopback(t)
	if runtime.GOOS != "linux" {
		syscall.Close(fd)
		return addr
	}
	t.Cleanup(func() { syscall.Close(fd) })
	if err := syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err != nil {
		t.Fatal(err)
	}
	return addr
}

// DeadAddr returns a loopback address that accepts no connection. The test
// holds the port without listening, so no other program can be reached there.
func DeadAddr(t testing.TB) string {
	t.Helper()
	fd, addr := bindLoopback(t)
	t.Cleanup(func() { syscall.Close(fd) })
	return addr
}

// bindLoopback returns a socket that has a port and does not listen.
func bindLoopback(t testing.TB) (fd int, addr string) {
	t.Helper()
	syscall.ForkLock.RLock()
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		t.Fatal(err)
	}
	if err := syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}); err != nil {
		t.Fatal(err)
	}
	bound, err := syscall.Getsockname(fd)
	if err != nil {
		t.Fatal(err)
	}
	return fd, "127.0.0.1:" + strconv.Itoa(bound.(*syscall.SockaddrInet4).Port)
}
