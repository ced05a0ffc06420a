package lane

import (
	"sync"
	"time"
)

const (
	// recheck is how long a busy connection goes before it looks at its
	// timeouts. Moving the socket's deadline at every request would cost more.
	recheck = time.Second
	// drainGrace lets a request that is on its way during a shutdown arrive.
	drainGrace = 250 * time.Millisecond
)

// readDeadline applies the header and idle timeouts to one connection.
type readDeadline struct {
	socket *socket
	server *Server
	// since is when the present wait began: for the rest of a head, or for a request.
	since time.Time
	// reused is set once a request has been answered.
	reused bool
	// distant is set while the socket's deadline is further off than recheck.
	// It must be armed again as soon as a request comes.
	distant bool

	// mu keeps a shutdown from touching the deadline once net/http has the socket.
	mu       sync.Mutex
	released bool
}

// limit is when the present wait has lasted too long.
func (d *readDeadline) limit(midRequest bool) time.Time {
	if midRequest || !d.reused {
		return d.since.Add(d.server.config.HeaderTimeout)
	}
	return d.since.Add(d.server.config.IdleTimeout)
}

// arm sets the socket's deadline, to the limit or sooner.
func (d *readDeadline) arm(midRequest bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	wake := d.limit(midRequest)
	d.distant = !d.reused || now.Sub(d.since) >= recheck
	if d.server.isDraining() && !midRequest {
		wake = now.Add(drainGrace)
	} else if !d.distant && wake.Sub(now) > recheck {
		wake = now.Add(recheck)
	}
	return d.socket.SetReadDeadline(wake)
}

// shorten wakes a connection that may be idle, so that it sees a shutdown.
func (d *readDeadline) shorten() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.released {
		_ = d.socket.SetReadDeadline(time.Now().Add(drainGrace)) // fails only if closed
	}
}

// release leaves the socket's deadline to another server.
func (d *readDeadline) release() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.released = true
	return d.socket.SetReadDeadline(time.Time{})
}
