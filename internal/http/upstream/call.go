package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// forever stands for no limit on a wait.
const forever = 100 * 365 * 24 * time.Hour

// call is one request, from its first try to the end of its response.
type call struct {
	origin *Origin
	ctx    context.Context
	// request is valid only until Do returns.
	request *Request
	host    string
	// body is nil if the request has none.
	body *requestBody
	// A request to upgrade, or one that signs in, needs a connection to itself.
	upgrade, signsIn bool
	// isRPC marks the request of a gRPC call.
	isRPC bool
	// isCheck marks a health check, which takes no slot and is not counted or logged.
	isCheck bool
	// timeout bounds the wait for a head, and stall each wait within the body.
	timeout, stall time.Duration
	slot           slot
	stream         StreamKind

	// These are here so that one allocation serves the whole call.
	addresses [2]*address
	response  Response
	http1     http1Exchange
}

// Do sends r to one of the origin's addresses, and returns once the head of the
// final response has come. It does not change r, or keep r.Fields afterwards.
// The end of ctx ends the request and its response within a tenth of a second.
func (o *Origin) Do(ctx context.Context, r *Request) (*Response, error) {
	c := o.newCall(ctx, r)
	response, err := c.do()
	if err != nil {
		c.slot.free()
		c.log("origin request failed", err)
	}
	return response, err
}

func (o *Origin) newCall(ctx context.Context, r *Request) *call {
	c := &call{
		origin: o, ctx: ctx, request: r, host: cmp.Or(r.Host, o.config.URL.Host),
		upgrade: r.Fields.Has("Upgrade"), signsIn: r.signsInConnection(),
		timeout: o.config.Response, stall: o.config.Stall,
	}
	if r.Length != 0 {
		c.body = &requestBody{source: r.Body, left: r.Length}
		c.isRPC = StreamOf(r.Fields.Get("Content-Type")) == RPCStream
	}
	return c
}

func (c *call) do() (*Response, error) {
	o := c.origin
	o.config.Requests.Add(1)
	if err := c.request.validate(); err != nil {
		return nil, err
	}
	if err := c.slot.take(c.ctx, o.slots, o.config.Connect); err != nil {
		return nil, err
	}
	return c.tryAddresses()
}

func (c *call) interim(status int, list fields.List) {
	if c.request.OnInterim != nil {
		c.request.OnInterim(status, list)
	}
}

func (c *call) respond(h *head, body Body) *Response {
	c.response = h.response(body)
	c.stream = c.response.Stream
	if c.stream != NoStream {
		c.stall = forever
		c.slot.becomeStream(c.origin.slots)
	}
	return &c.response
}

// count takes note of bytes of the response's body.
func (c *call) count(n int) {
	if !c.isCheck {
		c.origin.config.Bytes.Add(uint64(n))
	}
}

// brokeOff returns the error for a read of the body that failed with err.
func (c *call) brokeOff(err error, closed bool) error {
	switch {
	case c.ctx.Err() != nil:
		return context.Cause(c.ctx)
	case closed:
		return errBodyClosed
	}
	err = markTimeout(err)
	// A tunnel's two ends may part as they like.
	if c.stream != Tunnel {
		c.log("origin response broke off", err)
	}
	return err
}

// log reports the failures that are the origin's.
func (c *call) log(message string, err error) {
	if !c.isCheck && c.ctx.Err() == nil && !errors.Is(err, ErrRequestBody) {
		c.origin.config.Logger.Warn(message, zap.Error(err))
	}
}

func markTimeout(err error) error {
	if isTimeout(err) {
		return fmt.Errorf("%w: %w", ErrTimeout, err)
	}
	return err
}
