package upstream

import (
	"errors"
	"os"
	"syscall"
)

// asker makes an exchange on a kept plain connection cost three system calls:
// the check that it is idle, the write, and one read. net.Conn needs a fourth,
// a read that finds nothing, because it forgets the poller's news before each
// read. Here that happens once, before the check, so no later byte is missed.
type asker struct {
	raw syscall.RawConn
	// onReady is step, bound once.
	onReady func(fd uintptr) bool

	request, response []byte
	sent, received    int
	err               error
}

func newAsker(raw syscall.RawConn) *asker {
	a := &asker{raw: raw}
	a.onReady = a.step
	return a
}

// ask sends request and reads the first bytes into response. It may stop early
// without an error: if the socket is full, at its end, or at the read deadline.
// If nothing was sent, the connection may not have been checked either.
func (a *asker) ask(request, response []byte) (sent, received int, err error) {
	a.request, a.response, a.sent, a.received, a.err = request, response, 0, 0, nil
	if err := a.raw.Read(a.onReady); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		a.err = err
	}
	a.request, a.response = nil, nil
	return a.sent, a.received, a.err
}

// step returns false to wait until the socket is readable.
func (a *asker) step(fd uintptr) (done bool) {
	n, err := receive(fd, a.response)
	empty := err == syscall.EAGAIN //nolint:errorlint // an Errno is never wrapped
	switch {
	case a.sent == 0 && !empty:
		a.err = errNotIdle
	case a.sent == 0:
		// An error is left for the ordinary write to meet again.
		n, _ = transmit(fd, a.request)
		a.sent = max(n, 0)
		return a.sent < len(a.request)
	case empty:
		return false
	default:
		a.received, a.err = max(n, 0), err
	}
	return true
}
