package h2

import (
	"runtime/debug"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

const (
	// callCost is charged for a request beside its fields. It is several times the
	// call's size, to leave memory for the workers that requests come with.
	callCost = 4 << 10
	// cancelsPerSecond is the rate at which cancelled requests give up their places.
	cancelsPerSecond = 100
)

// workers runs a connection's exchanges, and bounds how many of them wait.
//
// Try may already send a request to the origin, and only Try can tell whether
// a worker is needed. So while none is to be had, no request begins.
type workers struct {
	conn    *conn
	running account
	// cancelled counts the requests that were given up before their response. Each
	// keeps its place for a while, or a client could ask the origin as fast as it can cancel.
	cancelled float64
	postponed []*call
}

func (w *workers) hasRoom() bool {
	return w.running.held+int64(w.cancelled) < maxStreams && w.running.hasRoom()
}

// begin deals with a new request of the given size. It releases the connection's mutex meanwhile.
func (w *workers) begin(k *call, size int) {
	c, s := w.conn, k.stream
	c.streams.charge(s, int64(callCost+size+cap(k.request.Fields)*fieldOverhead))
	w.resume()
	if len(w.postponed) > 0 || !w.hasRoom() {
		k.postponed = true
		w.postponed = append(w.postponed, k)
		return
	}
	c.mu.Unlock()
	done := w.try(k)
	c.mu.Lock()
	if !done {
		w.start(k)
		return
	}
	k.conclude()
	k.recycle(&c.server.calls)
}

// resume starts the postponed requests for which there is room now.
func (w *workers) resume() {
	for len(w.postponed) > 0 && w.hasRoom() {
		w.startNext()
	}
}

// relieve keeps a few long requests, such as event streams, from holding up the
// others of their connection while the shared workers are taken.
func (w *workers) relieve() {
	if len(w.postponed) > 0 && w.running.held+int64(w.cancelled) < readerWorkers {
		w.startNext()
	}
}

func (w *workers) startNext() {
	k := w.postponed[0]
	w.postponed = slices.Delete(w.postponed, 0, 1)
	w.start(k)
}

func (w *workers) start(k *call) {
	k.postponed = false
	w.running.add(1)
	go w.work(k)
}

func (w *workers) work(k *call) {
	if k.exchange != nil || !w.try(k) {
		w.finish(k)
	}
	c := w.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	k.conclude()
	w.running.add(-1)
	w.resume()
	c.writer.flush()
}

func (w *workers) try(k *call) (done bool) {
	defer w.contain(k, &done)
	exchanges := &w.conn.server.exchanges
	k.exchange = exchanges.Get().(transport.Exchange)
	// The cache takes this for the present, so it must not be from before a postponement.
	k.request.Start = time.Now()
	done = k.exchange.Try(&k.request.Request, k)
	if done {
		exchanges.Put(k.exchange)
	}
	return done
}

func (w *workers) finish(k *call) {
	defer w.contain(k, new(bool))
	k.mayWait = true
	k.exchange.Finish()
	w.conn.server.exchanges.Put(k.exchange)
}

// contain makes a panic end one stream.
func (w *workers) contain(k *call, done *bool) {
	if fault := recover(); fault != nil {
		w.conn.server.config.ErrorLog.Printf("panic serving %v: %v\n%s", w.conn.about.Peer, fault, debug.Stack())
		k.ended, *done = false, true
	}
}

// cancel tells a call that its stream is about to be closed.
func (w *workers) cancel(k *call) {
	switch {
	case k.postponed:
		w.postponed = slices.DeleteFunc(w.postponed, func(other *call) bool { return other == k })
	case !k.answered:
		w.cancelled++
	}
	if k.cancel != nil {
		k.cancel()
	}
}

// age lets cancelled requests give up their places.
func (w *workers) age(elapsed time.Duration) {
	w.cancelled = max(0, w.cancelled-elapsed.Seconds()*cancelsPerSecond)
	w.resume()
}
