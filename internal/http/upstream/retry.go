package upstream

import (
	"context"
	"errors"
	"fmt"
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

func (c *call) tryAddresses() (*Response, error) {
	var scratch [8]*address
	addresses := c.origin.candidates(scratch[:0])
	arrivals, refusals, fresh := 0, 0, false
	for {
		a := addresses[0]
		response, result, err := c.try(a, fresh)
		if result == answered {
			return response, nil
		}
		err = fmt.Errorf("%s: %w", a.hostPort, markTimeout(err))
		if result >= dropped {
			arrivals++
		}
		again := c.body == nil || c.body.rewind()
		switch {
		case c.ctx.Err() != nil:
			err, again = context.Cause(c.ctx), false
		case errors.Is(err, ErrRequestBody):
			again = false
		case result == refused && refusals < maxRefusals:
			refusals++
		case result == dropped && len(addresses) == 1:
		case result == dropped:
			addresses = addresses[1:]
		default:
			a.avoid()
			addresses, refusals = addresses[1:], 0
		}
		if !again || len(addresses) == 0 || arrivals > 1 || arrivals == 1 && !c.request.repeatable() {
			if arrivals > 0 {
				err = arrivedError{err}
			}
			return nil, err
		}
		if result >= dropped {
			c.origin.config.Requests.Add(1)
		}
		fresh = result == dropped || refusals > 1
	}
}

// try sends the request to one address, on a kept connection unless fresh is set.
func (c *call) try(a *address, fresh bool) (*Response, outcome, error) {
	if c.ctx.Err() != nil {
		return nil, unreachable, context.Cause(c.ctx)
	}
	onlyHTTP1 := c.upgrade || c.signsIn
	for !fresh {
		kept := a.pool.take(onlyHTTP1)
		if kept == nil {
			break
		}
		c.tryBegan = time.Now()
		if response, result, err := kept.roundTrip(c); result != notIdle {
			return response, result, err
		}
	}
	conn, err := c.origin.dial(c.ctx, a, onlyHTTP1)
	if c.ctx.Err() == nil {
		a.report(&a.unreachable, err)
	}
	if err != nil {
		return nil, unreachable, err
	}
	c.tryBegan = time.Now()
	return conn.roundTrip(c)
}
