package main

import (
	"context"
	"fmt"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

const (
	idleConnections = 10_000
	// idleTime lets a server park its connections and release their buffers.
	idleTime = 3 * time.Second
)

func newIdleTable() *rig.Table {
	return rig.NewTable(fmt.Sprintf("Resident memory with %d idle connections, each after one hit", idleConnections),
		"Protocol", "Server", "Before MiB", "With them MiB", "KiB per connection")
}

func measureIdle(ctx context.Context, r *rig.Rig, http2 bool, table *rig.Table) error {
	protocol, names := "HTTP/1.1", serversBut(adaptive)
	if http2 {
		protocol, names = "HTTP/2", serversBut(adaptive, rig.Varnish)
	}
	origin := r.StartOrigin(nil)
	caches, err := startAll(ctx, r, names, rig.Spec{Origin: origin, Capacity: 256 << 20, TLS: http2})
	if err != nil {
		return err
	}
	for _, cache := range caches {
		before, after, err := holdIdle(ctx, cache, http2)
		if err != nil {
			return fmt.Errorf("%s: %w", cache.Name, err)
		}
		table.Add(protocol, cache.Name, rig.MiB(float64(before)), rig.MiB(float64(after)), rig.Fixed(float64(after-before)/1024/idleConnections, 2))
	}
	return nil
}

type idleConn interface {
	Get(rig.Object) error
	Close() error
}

func dial(cache *rig.Cache, http2 bool) (idleConn, error) {
	if http2 {
		return cache.DialHTTP2(browserHeaders, 1<<20)
	}
	return cache.Dial(browserHeaders)
}

// holdIdle returns the cache's resident bytes without and with the connections.
func holdIdle(ctx context.Context, cache *rig.Cache, http2 bool) (before, after int64, err error) {
	object := rig.Object{ID: 1, Size: 1 << 10}
	if err := cache.Fetch(ctx, browserHeaders, 1000, func(int) rig.Object { return object }); err != nil {
		return 0, 0, err
	}
	if before, _, err = cache.Memory(); err != nil {
		return 0, 0, err
	}
	conns := make([]idleConn, idleConnections)
	for i := range conns {
		if conns[i], err = dial(cache, http2); err != nil {
			return 0, 0, fmt.Errorf("connection %d (is ulimit -n high enough?): %w", i+1, err)
		}
		defer conns[i].Close()
		if err := conns[i].Get(object); err != nil {
			return 0, 0, err
		}
	}
	select {
	case <-time.After(idleTime):
	case <-ctx.Done():
		return 0, 0, ctx.Err()
	}
	if after, _, err = cache.Memory(); err != nil {
		return 0, 0, err
	}
	for _, conn := range conns {
		if err := conn.Get(object); err != nil {
			return 0, 0, fmt.Errorf("an idle connection was not kept: %w", err)
		}
	}
	return before, after, nil
}
