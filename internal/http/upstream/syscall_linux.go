//go:build (amd64 || arm64) && !race

package upstream

import (
	"syscall"
	"unsafe"
)

// A socket never blocks, so the scheduler need not be told of these calls.

func receive(fd uintptr, p []byte) (int, error) { return rawIO(syscall.SYS_RECVFROM, fd, p, 0) }

func transmit(fd uintptr, p []byte) (int, error) {
	return rawIO(syscall.SYS_SENDTO, fd, p, syscall.MSG_NOSIGNAL)
}

func rawIO(trap, fd uintptr, p []byte, flags uintptr) (int, error) {
	n, _, errno := syscall.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(n), nil
}
