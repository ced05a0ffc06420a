package upstream

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// maxCheckBody is how much of a health page is read to keep the connection.
const maxCheckBody = 64 << 10

// startChecks checks an address until the function that it returns is called.
func (o *Origin) startChecks(a *address) context.CancelFunc {
	ctx, stop := context.WithCancel(o.background)
	o.running.Go(func() {
		repeat(ctx, o.config.HealthInterval, func() {
			if err := o.check(ctx, a); ctx.Err() == nil {
				a.logIf(a.health.checked(err))
			}
		})
	})
	return stop
}

// repeat calls do now, and then at each interval until ctx ends.
func repeat(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		do()
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// check passes on any 2xx or 3xx. It takes no request slot: a busy origin is not a dead one.
func (o *Origin) check(ctx context.Context, a *address) error {
	ctx, cancel := context.WithTimeout(ctx, o.config.HealthTimeout)
	defer cancel()
	sent := fields.List{{Name: "User-Agent", Value: "scion-proxy health check"}}
	edits := edit.Chain{Origin: o.config.HealthEdits}
	edits.ApplyToRequest(&sent, true)
	c := o.newCall(ctx, &Request{Method: http.MethodGet, Target: o.config.HealthPath, Fields: sent})
	c.timeout, c.stall, c.isCheck = o.config.HealthTimeout, o.config.HealthTimeout, true
	response, result, err := c.send(a, false)
	if result == dropped || result == refused {
		response, _, err = c.send(a, true)
	}
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxCheckBody)
	if response.Status >= http.StatusBadRequest {
		return fmt.Errorf("GET %s answered %d", o.config.HealthPath, response.Status)
	}
	return nil
}
