package upstream

import (
	"context"
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// slots bound what is open to one origin. Tunnels and event streams last for
// hours, so they have slots of their own and leave the others to requests.
type slots struct {
	requests, streams chan struct{}
	// These are made once, so that a request does not allocate them.
	freeRequest, freeStream func()
}

func newSlots(requests, streams int) *slots {
	s := &slots{requests: make(chan struct{}, requests), streams: make(chan struct{}, streams)}
	s.freeRequest, s.freeStream = func() { <-s.requests }, func() { <-s.streams }
	return s
}

// take gets a request slot, waiting for one no longer than patience.
func (s *slots) take(ctx context.Context, patience time.Duration) error {
	select {
	case s.requests <- struct{}{}:
		return nil
	default:
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case s.requests <- struct{}{}:
		return nil
	case <-timer.C:
		return ErrBusy
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// hold returns what frees a response's slot. A stream trades its request slot
// for a stream slot, if there is one.
func (s *slots) hold(resp *http.Response) (free func()) {
	if s == nil {
		return func() {}
	}
	if resp.StatusCode == http.StatusSwitchingProtocols || httpcache.IsEventStream(fields.FromHeader(resp.Header)) {
		select {
		case s.streams <- struct{}{}:
			s.freeRequest()
			return s.freeStream
		default:
		}
	}
	return s.freeRequest
}
