// Command http3 measures what a hit costs scion-proxy over HTTP/3, beside
// HTTP/2 on the same listener. Go's clients make the load for both, since
// Debian's h2load has no HTTP/3.
package main

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go/http3"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

const connections, streams = 16, 8

func main() { rig.Main(rig.Rig{Rounds: 5, Duration: time.Second}, run) }

func run(ctx context.Context, r *rig.Rig) error {
	if err := r.PinSelf(r.LoadCore); err != nil {
		return err
	}
	origin := r.StartOrigin(nil)
	cache, site, secure, err := r.StartHTTP3(ctx, rig.Spec{Origin: origin, Capacity: 256 << 20, Cores: r.ServerCore})
	if err != nil {
		return err
	}
	var overHTTP2, overHTTP3 []http.RoundTripper
	for range connections {
		overHTTP2 = append(overHTTP2, &http.Transport{TLSClientConfig: secure.Clone(), ForceAttemptHTTP2: true})
		overHTTP3 = append(overHTTP3, &http3.Transport{TLSClientConfig: secure.Clone()})
	}
	table := rig.NewTable("Server CPU time per hit", "Size", "HTTP/2, µs", "HTTP/3, µs", "Ratio")
	defer table.Print()
	for _, size := range []int64{1 << 10, 32 << 10, 1 << 20} {
		url := fmt.Sprintf("%s/obj/1?size=%d", site, size)
		rounds, err := rig.Interleave(r.Rounds, [][]http.RoundTripper{overHTTP2, overHTTP3}, func(clients []http.RoundTripper) (rig.Round, error) {
			return drive(ctx, cache, clients, url, size, r.Duration)
		})
		if err != nil {
			return err
		}
		two, three := rig.Median(rounds[0], rig.Round.Micros), rig.Median(rounds[1], rig.Round.Micros)
		table.Add(fmt.Sprint(size>>10, " KiB"), rig.Fixed(two, 1), rig.Fixed(three, 1), rig.Fixed(three/two, 1))
	}
	return nil
}

func drive(ctx context.Context, cache *rig.Cache, clients []http.RoundTripper, url string, size int64, duration time.Duration) (rig.Round, error) {
	// The handshakes and the miss are not counted.
	for _, client := range clients {
		if err := get(ctx, client, url, size); err != nil {
			return rig.Round{}, err
		}
	}
	before, err := cache.CPU()
	if err != nil {
		return rig.Round{}, err
	}
	var requests atomic.Int64
	var group errgroup.Group
	began := time.Now()
	for i := range len(clients) * streams {
		group.Go(func() error {
			for time.Since(began) < duration {
				if err := get(ctx, clients[i/streams], url, size); err != nil {
					return err
				}
				requests.Add(1)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return rig.Round{}, err
	}
	after, err := cache.CPU()
	return rig.Round{Requests: requests.Load(), Elapsed: time.Since(began), CPU: after - before}, err
}

func get(ctx context.Context, client http.RoundTripper, url string, size int64) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := client.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK || resp.ProtoMajor < 2 {
		return fmt.Errorf("%s: %s over %s", url, resp.Status, resp.Proto)
	}
	return rig.Drain(resp.Body, size)
}
