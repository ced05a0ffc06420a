//go:build linux && (amd64 || arm64)

package lane

import (
	"io"
	"net"
	"syscall"
	"unsafe"
)

// directSocket makes a hit cost two system calls. net.Conn needs a third: after
// each write it tries a read that finds nothing before it waits.
type directSocket struct {
	conn *conn
	raw  syscall.RawConn
	// onReadable is the method of that name, bound once.
	onReadable func(fd uintptr) bool
	// fd is valid while pumping, when raw holds the socket open.
	fd      uintptr
	pumping bool
	err     error
}

// directBuffers bounds one write; the rest of a longer body goes the ordinary way.
type directBuffers [32]syscall.Iovec

func (d *directSocket) open(c *conn) {
	// Only a bare TCP connection: a wrapper may change the bytes.
	if tcp, ok := c.socket.Conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			d.conn, d.raw, d.onReadable = c, raw, d.readAndAnswer
		}
	}
}

func (d *directSocket) usable() bool { return d.raw != nil }

// pump reads and answers until the connection needs anything else.
func (d *directSocket) pump() error {
	d.pumping, d.err = true, nil
	err := d.raw.Read(d.onReadable)
	d.pumping = false
	if err != nil {
		return err
	}
	return d.err
}

// readAndAnswer returns false to wait for more bytes.
func (d *directSocket) readAndAnswer(fd uintptr) bool {
	c := d.conn
	d.fd = fd
	for {
		space := c.space()
		// The socket never blocks, so the scheduler need not be told.
		n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&space[0])), uintptr(len(space)), 0, 0, 0)
		switch {
		case errno == syscall.EINTR:
			continue
		case errno == syscall.EAGAIN:
			c.rest()
			return false
		case errno != 0:
			d.err = errno
			return true
		case n == 0:
			d.err = io.EOF
			return true
		}
		c.received(int(n))
		c.answer()
		if c.verdict != incomplete || len(c.unread()) > 0 || c.dozing || c.server.draining.Load() {
			return true
		}
		// A short read emptied the socket, and whatever has come since is
		// remembered by the poller. Only an end of input that came with the
		// request goes unseen, until the next recheck.
		if int(n) < len(space) {
			c.rest()
			return false
		}
	}
}

// send writes what the socket takes at once, and reports whether that was all.
// An error is left for the ordinary write to meet again.
func (d *directSocket) send(head []byte, body [][]byte) (written int64, complete bool) {
	if !d.pumping {
		return 0, false
	}
	var n uintptr
	var errno syscall.Errno
	total := len(head)
	if len(body) == 0 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, d.fd, uintptr(unsafe.Pointer(&head[0])), uintptr(len(head)), syscall.MSG_NOSIGNAL, 0, 0)
	} else {
		vectors := append(d.conn.work.direct[:0], syscall.Iovec{Base: &head[0], Len: uint64(len(head))})
		for _, piece := range body {
			if total += len(piece); len(vectors) < cap(vectors) {
				vectors = append(vectors, syscall.Iovec{Base: &piece[0], Len: uint64(len(piece))})
			}
		}
		message := syscall.Msghdr{Iov: &vectors[0], Iovlen: uint64(len(vectors))}
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, d.fd, uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
		clear(vectors)
	}
	if errno != 0 {
		return 0, false
	}
	return int64(n), int(n) == total
}
