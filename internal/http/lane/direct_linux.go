//go:build linux && (amd64 || arm64)

package lane

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// directSocket makes a hit cost two system calls. net.Conn needs a third: after
// each write it tries a read that finds nothing before it waits. The socket
// never blocks, so the calls are raw ones, of which the scheduler is not told.
type directSocket struct {
	conn *conn
	raw  syscall.RawConn
	// These are the methods of the same names, bound once so that no call allocates.
	onReadable func(fd uintptr) bool
	onSend     func(fd uintptr)

	// fd is valid while answering is set, because the read keeps it open.
	fd        uintptr
	answering bool
	// readErr is the result of onReadable.
	readErr error
	// message and flags are the arguments of onSend, and written is its result.
	message syscall.Msghdr
	flags   uintptr
	written int
}

// directVectors is the room for the buffers of one write.
type directVectors [maxBuffers]syscall.Iovec

func (d *directSocket) open(c *conn) {
	// Only a bare TCP connection: a wrapper may change the bytes.
	tcp, ok := c.socket.Conn.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		d.conn, d.raw = c, raw
		d.onReadable, d.onSend = d.readable, d.sendMessage
	}
}

func (d *directSocket) usable() bool { return d.raw != nil }

// limitUnsent keeps the kernel from queueing megabytes of one stream, behind
// which every other stream of the connection would wait.
func (d *directSocket) limitUnsent() {
	const mostUnsent = 256 << 10
	if d.usable() {
		// Without it the connection works all the same.
		_ = d.raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
		})
	}
}

// readAndAnswer goes on until the connection needs anything else.
func (d *directSocket) readAndAnswer() error {
	d.readErr = nil
	if err := d.raw.Read(d.onReadable); err != nil {
		return err
	}
	return d.readErr
}

// readable returns false to wait for more bytes.
func (d *directSocket) readable(fd uintptr) bool {
	c := d.conn
	for {
		space := c.space()
		n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&space[0])), uintptr(len(space)), 0, 0, 0)
		switch {
		case errno == syscall.EINTR:
			continue
		case errno == syscall.EAGAIN:
			if !c.midRequest() {
				c.dropWorkspace()
			}
			return false
		case errno != 0:
			d.readErr = errno
			return true
		case n == 0:
			d.readErr = io.EOF
			return true
		}
		c.received(int(n))
		d.fd, d.answering = fd, true
		c.answer()
		d.answering = false
		if c.state != reading || c.midRequest() || c.deadline.distant || c.server.isDraining() {
			return true
		}
		// A short read emptied the socket, and whatever has come since is
		// remembered by the poller. Only an end of input that came with the
		// request goes unseen, until the next recheck.
		if int(n) < len(space) {
			c.dropWorkspace()
			return false
		}
	}
}

// send writes what the socket takes at once. An error is left for the ordinary
// write to meet again.
func (d *directSocket) send(buffers [][]byte, vectors *directVectors, moreFollows bool) (written int) {
	if !d.usable() {
		return 0
	}
	for i, buffer := range buffers {
		vectors[i] = syscall.Iovec{Base: &buffer[0], Len: uint64(len(buffer))}
	}
	d.message = syscall.Msghdr{Iov: &vectors[0], Iovlen: uint64(len(buffers))}
	d.flags = syscall.MSG_NOSIGNAL
	if moreFollows {
		d.flags |= syscall.MSG_MORE
	}
	d.written = 0
	if d.answering {
		d.sendMessage(d.fd)
	} else {
		_ = d.raw.Control(d.onSend)
	}
	d.message.Iov = nil
	clear(vectors[:len(buffers)])
	return d.written
}

func (d *directSocket) sendMessage(fd uintptr) {
	var n uintptr
	var errno syscall.Errno
	if first := d.message.Iov; d.message.Iovlen == 1 {
		n, _, errno = syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(first.Base)), uintptr(first.Len), d.flags, 0, 0)
	} else {
		n, _, errno = syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&d.message)), d.flags)
	}
	if errno == 0 {
		d.written = int(n)
	}
}
