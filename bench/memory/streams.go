package main

import (
	"context"
	"fmt"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

// stalledStreams fills the cache, and then has 1,000 HTTP/2 connections ask for
// 100 objects each and take none of them. With a window they stop reading instead.
func stalledStreams(size int64, window uint32, distinct bool) func(context.Context, trial) (outcome, error) {
	const connections, streams, filler = 1000, 100, 64 << 10
	return func(ctx context.Context, t trial) (outcome, error) {
		t.spec.TLS = true
		cache, err := t.start(ctx)
		if err != nil {
			return outcome{}, err
		}
		if err := cache.Fetch(ctx, "", int(capacity/filler*3/2), rig.Load{First: 1 << 32, Size: filler}.Object); err != nil {
			return outcome{}, err
		}
		object := rig.Object{Size: size}
		if err := cache.Fetch(ctx, "", 100, func(int) rig.Object { return object }); err != nil {
			return outcome{}, err
		}
		for range connections {
			conn, err := cache.DialHTTP2("", window)
			if err != nil {
				return outcome{}, err
			}
			defer conn.Close()
			if err := conn.LimitReadBuffer(); err != nil {
				return outcome{}, err
			}
			for range streams {
				if distinct {
					object.ID++
				}
				conn.Ask(object)
			}
			if err := conn.Flush(); err != nil {
				return outcome{}, err
			}
		}
		time.Sleep(2 * time.Second) // for the proxy to catch up

		other, err := cache.DialHTTP2("", 1<<20)
		if err != nil {
			return outcome{}, err
		}
		defer other.Close()
		if err := other.Get(rig.Object{ID: 1 << 40, Size: filler}); err != nil {
			return outcome{}, fmt.Errorf("a client that reads: %w", err)
		}
		o, err := observe(ctx, cache)
		o.note = "another client was served"
		return o, err
	}
}
