package serve

import (
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// exchange is one request and its answer, as the steps hand it to one another.
type exchange struct {
	service *Service
	sink    transport.Sink
	request request
	next    step
	// now is the cache's time. It is read again after each wait.
	now time.Time

	// key is empty if the cache is not asked. stored is what the latest lookup
	// found under it, and since the mark taken before that.
	key    []byte
	stored cache.Match
	since  store.Mark

	// waiter is set while the request takes part in a fetch.
	waiter   *fetch.Waiter
	attempts fetch.Attempts
	// changes counts the sliced objects that turned out to have changed.
	changes int
	// passed is the origin's response to a pass.
	passed fetch.Response
	// err is why the origin gave no response.
	err error

	response response
	outcome  outcome
	renderer renderer
}

func (x *exchange) begin(r *transport.Request, sink transport.Sink) {
	x.sink, x.next = sink, stepReceive
	x.request.read(r, x.service.Settings.Load())
	x.now = x.service.Clock.At(r.Start)
}

func (x *exchange) Try(r *transport.Request, sink transport.Sink) bool {
	x.begin(r, sink)
	return x.run(untilWait)
}

func (x *exchange) TryHit(r *transport.Request, sink transport.Sink) bool {
	x.begin(r, sink)
	if x.run(untilMiss) {
		return true
	}
	x.letGo()
	x.reset()
	return false
}

func (x *exchange) Finish() { x.run(untilDone) }

// reach says how far run may go.
type reach uint8

const (
	// untilMiss stops before a wait too.
	untilMiss reach = iota
	untilWait
	untilDone
)

// run takes steps until the request is done, or the next is out of reach.
func (x *exchange) run(until reach) (done bool) {
	paused := false
	defer func() {
		if !paused {
			x.end() // after a panic too
		}
	}()
	for x.next != stepDone {
		if until != untilDone && x.nextWaits() || until == untilMiss && x.next == stepMiss {
			paused = true
			return false
		}
		x.next = steps[x.next](x)
	}
	return true
}

func (x *exchange) nextWaits() bool {
	return waits[x.next] || x.next == stepDeliver && x.deliveryWaits()
}

func (x *exchange) deliveryWaits() bool {
	return x.response.size > x.sink.Room() && keeperOf(x.sink, &x.response, &x.request) == nil
}

// letGo gives up the response that was to be delivered, and any part in a fetch.
func (x *exchange) letGo() {
	x.response.close()
	if x.waiter != nil {
		x.waiter.Leave()
		x.waiter = nil
	}
	if x.passed.Response != nil {
		x.passed.Body.Close()
		x.passed = fetch.Response{}
	}
}

// end counts and logs the request, and leaves nothing of it behind.
func (x *exchange) end() {
	x.letGo()
	x.outcome.record(&x.request, &x.service.Counters)
	x.reset()
}

func (x *exchange) reset() {
	service, key, added := x.service, x.key[:0], x.renderer.added
	*x = exchange{} // one with fields would be built on the stack, and copied
	x.service, x.key, x.renderer.added = service, key, added
}

// fetchRequest is the request as package fetch needs it for a pass. It shares
// the client's memory.
func (x *exchange) fetchRequest() *fetch.Request {
	r := x.request.forFetch(string(x.key))
	r.Stored, r.Since = x.stored, x.since
	return r
}

// fetchCopy is fetchRequest for a fetch, which may outlive the client.
func (x *exchange) fetchCopy() *fetch.Request {
	r := x.request.copyForFetch(string(x.key))
	r.Stored, r.Since, r.Earlier = x.stored, x.since, x.attempts
	return r
}
