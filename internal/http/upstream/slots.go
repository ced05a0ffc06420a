package upstream

import (
	"context"
	"sync"
	"time"
)

// slots bound what is open to one origin. Streams last for hours, so they have
// slots of their own and leave the others to requests.
type slots struct{ requests, streams chan struct{} }

func newSlots(requests, streams int) slots {
	return slots{requests: make(chan struct{}, requests), streams: make(chan struct{}, streams)}
}

// slot is one request's place among the slots. The zero value holds none.
type slot struct {
	mu   sync.Mutex
	held chan struct{}
}

// take gets a request slot, waiting for one no longer than patience.
func (s *slot) take(ctx context.Context, from slots, patience time.Duration) error {
	select {
	case from.requests <- struct{}{}:
	default:
		select {
		case from.requests <- struct{}{}:
		case <-time.After(patience):
			return ErrBusy
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	s.held = from.requests
	return nil
}

// becomeStream trades a request slot for a stream slot, and reports false if none is free.
func (s *slot) becomeStream(from slots) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held != from.requests {
		return true
	}
	select {
	case from.streams <- struct{}{}:
		<-s.held
		s.held = from.streams
		return true
	default:
		return false
	}
}

func (s *slot) free() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held != nil {
		<-s.held
		s.held = nil
	}
}
