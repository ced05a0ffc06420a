package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// outcome is how one try ended. It decides whether there is another.
type outcome uint8

const (
	answered outcome = iota

	// After these three the origin has not processed the request, so any
	// request may be sent again.

	// notIdle is a kept connection that turned out to be unusable.
	notIdle
	// unreachable is a failed dial or handshake.
	unreachable
	// refused is HTTP/2's word that the request was not processed.
	refused

	// After these two the origin may have processed the request, so only a
	// repeatable one is sent again, and only once.

	// dropped is a kept connection that died without an answer. The origin may
	// merely have closed it as idle while the request was on its way.
	dropped
	// failed is anything else, such as a timeout or a malformed head.
	failed
)

// maxRefusals bounds how often one address may refuse a request.
const maxRefusals = 4

var errGivenUp = errors.New("it leaves requests unanswered until their clients give up")

// tries is the account of one request's tries.
type tries struct {
	// left are the addresses to go on with, and spent those that could not be used.
	left, spent []*address
	// arrivals counts the tries that the origin may have processed.
	arrivals int
	// refusals counts those at left[0].
	refusals int
	// fresh asks for a new connection.
	fresh bool
}

// record takes note of a try at left[0] that got no answer.
func (t *tries) record(result outcome) {
	t.fresh = false
	switch {
	case result == refused && t.refusals < maxRefusals:
		t.refusals++
		t.fresh = t.refusals > 1
		return
	case result == dropped, result == failed:
		t.arrivals++
	}
	a := t.left[0]
	t.left, t.refusals = t.left[1:], 0
	if t.arrivals > 0 && result != unreachable {
		// A spare is most likely the machine that has just had the request.
		t.left = slices.DeleteFunc(t.left, func(other *address) bool { return other.isSpare })
	}
	if result == dropped {
		t.left, t.fresh = append(t.left, a), true
	} else {
		t.spent = append(t.spent, a)
	}
}

// tryAddresses sends the request until it is answered or may not be sent again.
func (c *call) tryAddresses() (*Response, error) {
	o := c.origin
	now := o.config.Now()
	t := tries{left: o.balancer.order(c.addresses[:0], o.book.addresses(), now)}
	if len(t.left) == 0 {
		if t.left = c.newAddresses(nil); len(t.left) == 0 {
			return nil, cmp.Or(context.Cause(c.ctx), markTimeout(o.book.whyEmpty()))
		}
		now = o.config.Now()
	}
	for lookedUp := false; ; now = o.config.Now() {
		a := t.left[0]
		response, result, err := c.try(a, t.fresh, now)
		if result == answered {
			return response, nil
		}
		t.record(result)
		again := c.mayRepeat(t.arrivals, err)
		if again && result == unreachable && len(t.left) == 0 && !lookedUp {
			t.left, lookedUp = c.newAddresses(t.spent), true
		}
		if !again || len(t.left) == 0 {
			return nil, c.finalError(a, t.arrivals, err)
		}
		if result >= dropped {
			o.config.Requests.Add(1)
		}
	}
}

func (c *call) mayRepeat(arrivals int, err error) bool {
	bodyIsWhole := c.body == nil || c.body.rewind()
	if !bodyIsWhole || c.ctx.Err() != nil || errors.Is(err, ErrRequestBody) {
		return false
	}
	return arrivals == 0 || arrivals == 1 && c.request.repeatable()
}

// newAddresses looks up the origin's names, and returns its addresses less the spent ones.
func (c *call) newAddresses(spent []*address) []*address {
	o := c.origin
	select {
	case <-o.book.lookUp():
	case <-c.ctx.Done():
		return nil
	}
	list := o.balancer.order(nil, o.book.addresses(), o.config.Now())
	return slices.DeleteFunc(list, func(a *address) bool { return slices.Contains(spent, a) })
}

func (c *call) finalError(a *address, arrivals int, err error) error {
	if c.ctx.Err() != nil {
		err = context.Cause(c.ctx)
	} else {
		err = fmt.Errorf("%s: %w", a.endpoint, markTimeout(err))
	}
	if arrivals > 0 {
		return arrivedError{err}
	}
	return err
}

// try sends the request to one address, and tells its health what came of that.
func (c *call) try(a *address, fresh bool, now time.Time) (*Response, outcome, error) {
	if c.ctx.Err() != nil {
		return nil, unreachable, context.Cause(c.ctx)
	}
	o := c.origin
	w := a.health.begin(now, c.body == nil)
	response, result, err := c.send(a, fresh)
	now = o.config.Now()
	switch {
	case result == answered:
		a.logIf(a.health.answered())
		if w.prompt {
			o.balancer.observe(now.Sub(w.began))
		}
	case c.ctx.Err() != nil && c.waited(w, result, now) >= o.balancer.longWait():
		a.logIf(a.health.unanswered(w, now, errGivenUp, false))
		o.LookUp()
	case c.ctx.Err() == nil && result == failed && !errors.Is(err, ErrRequestBody):
		a.logIf(a.health.unanswered(w, now, markTimeout(err), true))
		o.LookUp()
	default:
		a.logIf(a.health.unanswered(w, now, nil, false))
	}
	return response, result, err
}

// waited returns how long a try has waited for the origin alone.
func (c *call) waited(w wait, result outcome, now time.Time) time.Duration {
	if w.prompt || result == unreachable {
		return now.Sub(w.began)
	}
	if ended := c.body.ended(); !ended.IsZero() && !c.isRPC {
		return time.Since(ended)
	}
	return 0
}

// send sends the request to one address, on a kept connection unless fresh is set.
func (c *call) send(a *address, fresh bool) (*Response, outcome, error) {
	onlyHTTP1 := c.upgrade || c.signsIn
	for !fresh {
		kept := a.pool.take(onlyHTTP1)
		if kept == nil {
			break
		}
		if response, result, err := kept.roundTrip(c); result != notIdle {
			return response, result, err
		}
	}
	o := c.origin
	conn, err := o.dialer.dial(c.ctx, a, onlyHTTP1)
	if c.ctx.Err() == nil {
		a.logIf(a.health.dialed(o.config.Now(), err))
	}
	if err != nil {
		o.LookUp()
		return nil, unreachable, err
	}
	return conn.roundTrip(c)
}
