package h2

import (
	"runtime/debug"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// callCost is charged for a request beside its fields. It is several times the
// call's size, to leave memory for the workers that requests come with.
const callCost = 4 << 10

// workers runs a connection's exchanges, and bounds how many of them wait.
//
// Try may already send a request to the origin, and only Try can tell whether
// a worker is needed. So while none is to be had, only hits are answered.
type workers struct {
	conn  *conn
	queue quota.Queue[*call]
}

// begin deals with a new request of the given size. It releases the connection's mutex meanwhile.
func (w *workers) begin(k *call, size int) {
	c, s := w.conn, k.stream
	c.streams.charge(s, int64(callCost+size+cap(k.request.Fields)*fieldOverhead))
	hasRoom := w.queue.HasRoom()
	attempt := transport.Exchange.TryHit
	if hasRoom {
		attempt = transport.Exchange.Try
	}
	c.mu.Unlock()
	done := w.try(k, attempt)
	c.mu.Lock()
	switch {
	case done:
		k.conclude()
		k.recycle(&c.server.calls)
	case hasRoom:
		w.queue.Take()
		w.start(k)
	default:
		w.postpone(k)
	}
}

// postpone queues a request that TryHit has left.
func (w *workers) postpone(k *call) {
	w.conn.server.exchanges.Put(k.exchange)
	k.exchange = nil
	k.postponed = true
	w.queue.Add(k)
}

func (w *workers) start(k *call) {
	k.postponed = false
	go w.work(k)
}

func (w *workers) work(k *call) {
	if k.exchange != nil || !w.try(k, transport.Exchange.Try) {
		w.finish(k)
	}
	c := w.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	k.conclude()
	w.queue.Release()
	c.writer.flush()
}

func (w *workers) try(k *call, attempt func(transport.Exchange, *transport.Request, transport.Sink) bool) (done bool) {
	defer w.contain(k, &done)
	exchanges := &w.conn.server.exchanges
	k.exchange = exchanges.Get().(transport.Exchange)
	// The cache takes this for the present, so it must not be from before a postponement.
	k.request.Start = time.Now()
	done = attempt(k.exchange, &k.request.Request, k)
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
		w.queue.Remove(k)
	case !k.answered:
		w.queue.NoteCancel()
	}
	if k.cancel != nil {
		k.cancel()
	}
}
