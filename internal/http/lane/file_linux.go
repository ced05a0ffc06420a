//go:build linux && (amd64 || arm64)

package lane

import (
	"io"
	"os"
	"syscall"
	"unsafe"
)

// sendFile sends a file's bytes from *offset up to end, and moves the offset
// past those that were sent.
func (d *directSocket) sendFile(file *os.File, offset *int64, end int64) error {
	source := file.Fd()
	var sendErr error
	err := d.raw.Write(func(fd uintptr) (done bool) {
		for *offset < end && sendErr == nil {
			n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDFILE, fd, source, uintptr(unsafe.Pointer(offset)), uintptr(end-*offset), 0, 0)
			switch {
			case errno == syscall.EAGAIN:
				return false
			case errno == syscall.EINTR:
			case errno != 0:
				sendErr = errno
			case n == 0:
				sendErr = io.ErrUnexpectedEOF
			}
		}
		return true
	})
	if err != nil {
		return err
	}
	return sendErr
}
