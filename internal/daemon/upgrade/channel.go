package upgrade

import (
	"encoding/json"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/scion-cache/scion-proxy/proxy"
)

// protocol is the version of what two processes say to each other. Both ends
// may be different releases, so a member of request can be added but not changed.
const protocol = 1

// request has one member set.
type request struct {
	// Begin, CloseDisk and CatchUp are the new process's first requests, in that order.
	Begin     *begin       `json:"begin,omitempty"`
	CloseDisk bool         `json:"close_disk,omitempty"`
	CatchUp   bool         `json:"catch_up,omitempty"`
	Purge     *proxy.Purge `json:"purge,omitempty"`
	// LeftUDP names a socket that the old process no longer reads.
	LeftUDP string `json:"left_udp,omitempty"`
	// Finish asks the old process to end as it would on SIGTERM.
	Finish bool `json:"finish,omitempty"`
}

type begin struct {
	Protocol int `json:"protocol"`
	PID      int `json:"pid"`
	// Memory asks for a snapshot.
	Memory bool `json:"memory"`
}

type answer struct {
	Error string `json:"error,omitempty"`
}

// channel carries one process's requests as lines of JSON, and the other's answers.
type channel struct {
	conn    net.Conn
	decoder *json.Decoder
	// mu keeps one request under way at a time.
	mu sync.Mutex
}

func newChannel(conn net.Conn) *channel { return &channel{conn: conn, decoder: json.NewDecoder(conn)} }

// ask returns once the other process has done what is asked.
func (c *channel) ask(r request, patience time.Duration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	var a answer
	err := c.conn.SetDeadline(time.Now().Add(patience))
	if err == nil {
		err = json.NewEncoder(c.conn).Encode(r)
	}
	if err == nil {
		err = c.decoder.Decode(&a)
	}
	if err != nil {
		// A late answer would be taken for that of the next request.
		c.conn.Close()
		return err
	}
	if a.Error != "" {
		return errors.New(a.Error)
	}
	return nil
}

// serve answers requests until either end closes.
func (c *channel) serve(handle func(request) error) {
	for {
		var r request
		if c.decoder.Decode(&r) != nil {
			return
		}
		var a answer
		if err := handle(r); err != nil {
			a.Error = err.Error()
		}
		if json.NewEncoder(c.conn).Encode(a) != nil {
			return
		}
	}
}

// socketPair returns two connected sockets that no child inherits by accident.
func socketPair() (ours, theirs *net.UnixConn, err error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, err
	}
	var conns [2]*net.UnixConn
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "upgrade")
		conn, failed := net.FileConn(file)
		file.Close()
		conns[i], _ = conn.(*net.UnixConn)
		err = errors.Join(err, failed)
	}
	return conns[0], conns[1], err
}
