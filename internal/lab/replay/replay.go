// Package replay sends a trace's requests to a live cache in front of the
// test origin, checks every answer and measures what the cache saved.
package replay

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const (
	// MaxConcurrency is the most connections of one run.
	MaxConcurrency = 10_000
	// DefaultTimeout outlasts a cache's own wait for a slow origin.
	DefaultTimeout = time.Minute
)

// Config holds the settings of a run.
type Config struct {
	// Target is the cache. Its path, if any, goes before /obj.
	Target *url.URL
	// Origin, if not nil, is where the counters of the target's origin are read.
	Origin *url.URL
	// Concurrency is the number of requests under way, each on its own connection.
	Concurrency int
	// Timeout is the longest silence within a request. Zero means DefaultTimeout.
	Timeout time.Duration
	// OnAnswer, if not nil, is called after each request, by one goroutine at a time.
	OnAnswer func()
}

// Run replays a trace in order. A request that fails is counted in the
// Result; an error means that the run could not be measured.
func Run(ctx context.Context, config Config, t *trace.Trace) (Result, error) {
	if config.Concurrency < 1 || config.Concurrency > MaxConcurrency {
		return Result{}, fmt.Errorf("the concurrency must be from 1 to %d", MaxConcurrency)
	}
	client := newClient(config)
	defer client.transport.CloseIdleConnections()
	before, err := readCounters(ctx, client, config.Origin)
	if err != nil {
		return Result{}, err
	}
	began := time.Now()
	tally, err := send(ctx, client, config, t)
	if err != nil {
		return Result{}, err
	}
	result := tally.result(time.Since(began))
	if config.Origin == nil {
		return result, nil
	}

	after, err := readCounters(ctx, client, config.Origin)
	if err != nil {
		return Result{}, err
	}
	fetched := after.Since(before)
	switch {
	case fetched.Requests < 0 || fetched.Bytes < 0:
		return Result{}, fmt.Errorf("origin %s was restarted during the run", config.Origin.Redacted())
	case fetched.Requests == 0 && tally.misses.Requests > 0:
		return Result{}, fmt.Errorf("%s is not the target's origin: it saw none of %d misses", config.Origin.Redacted(), tally.misses.Requests)
	}
	result.setOriginTraffic(fetched, FromOrigin)
	return result, nil
}

func send(ctx context.Context, client *client, config Config, t *trace.Trace) (*tally, error) {
	group, running := errgroup.WithContext(ctx)
	queue := make(chan trace.Request, 1024)
	group.Go(func() error {
		defer close(queue)
		for request, err := range t.All(running) {
			if err != nil {
				return err
			}
			select {
			case queue <- request:
			case <-running.Done():
				return running.Err()
			}
		}
		return nil
	})

	var mu sync.Mutex
	tally := newTally()
	record := func(a answer) error {
		mu.Lock()
		defer mu.Unlock()
		tally.add(a)
		if config.OnAnswer != nil {
			config.OnAnswer()
		}
		if tally.targetIsDown(config.Concurrency) {
			return tally.outage(config.Target)
		}
		return nil
	}
	for range config.Concurrency {
		group.Go(func() error {
			for request := range queue {
				answer := client.fetch(running, request)
				if running.Err() != nil {
					return running.Err()
				}
				if err := record(answer); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if tally.unansweredInARow == tally.requests {
		return nil, tally.outage(config.Target)
	}
	return tally, nil
}

// readCounters returns zeros if there is no origin to ask.
func readCounters(ctx context.Context, c *client, at *url.URL) (origin.Stats, error) {
	if at == nil {
		return origin.Stats{}, nil
	}
	stats, err := origin.FetchStats(ctx, &http.Client{Transport: c.transport, Timeout: c.timeout}, at.String())
	if err != nil {
		if wrapper, ok := errors.AsType[*url.Error](err); ok {
			err = wrapper.Err // the wrapper repeats the URL
		}
		return stats, fmt.Errorf("cannot read the counters of origin %s: %w", at.Redacted(), err)
	}
	return stats, nil
}
