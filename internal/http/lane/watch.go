package lane

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// watchDelay is how long a request waits before its client is watched. Most
// are answered sooner, and are spared a goroutine and a read.
const watchDelay = 20 * time.Millisecond

// clientWatch notices a client that leaves while its request waits.
type clientWatch struct {
	stream net.Conn
	left   context.Context
	leave  context.CancelFunc

	// timer runs read. started is set from start to stop.
	timer   *time.Timer
	started bool
	// ended receives the number of bytes that read put in early.
	ended chan int
	early [1]byte

	// mu orders the two deadlines. Without it, stop could move the deadline
	// into the past just before read lifts it, and read would never return.
	mu       sync.Mutex
	stopping bool
}

func newClientWatch(stream net.Conn) *clientWatch {
	w := &clientWatch{stream: stream, ended: make(chan int, 1)}
	w.left, w.leave = context.WithCancel(context.Background())
	return w
}

func (w *clientWatch) start() {
	switch {
	case w.started:
	case w.timer == nil:
		w.timer = time.AfterFunc(watchDelay, w.read)
	default:
		w.timer.Reset(watchDelay)
	}
	w.started = true
}

// read waits for the end of input, the next request or stop.
func (w *clientWatch) read() {
	for w.liftDeadline() {
		n, err := w.stream.Read(w.early[:])
		if n == 0 && errors.Is(err, os.ErrDeadlineExceeded) {
			continue // stop or a shutdown moved the deadline
		}
		if n == 0 {
			w.leave()
		}
		w.ended <- n
		return
	}
	w.ended <- 0
}

// liftDeadline reports false if the watch must end instead.
func (w *clientWatch) liftDeadline() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopping {
		_ = w.stream.SetReadDeadline(time.Time{}) // on a closed connection the read fails too
	}
	return !w.stopping
}

// stop ends the watch, if there is one, and returns what it read of the next request.
func (w *clientWatch) stop() []byte {
	if w == nil || !w.started {
		return nil
	}
	w.started = false
	if w.timer.Stop() {
		return nil
	}
	w.mu.Lock()
	w.stopping = true
	_ = w.stream.SetReadDeadline(time.Unix(1, 0))
	w.mu.Unlock()
	n := <-w.ended
	w.stopping = false
	return w.early[:n]
}
