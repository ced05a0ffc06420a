package main

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

// browserHeaders are those of a desktop browser that fetches an image.
const browserHeaders = "Connection: keep-alive\r\n" +
	"sec-ch-ua-platform: \"Linux\"\r\n" +
	"User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36\r\n" +
	"sec-ch-ua: \"Chromium\";v=\"140\", \"Not=A?Brand\";v=\"24\"\r\n" +
	"sec-ch-ua-mobile: ?0\r\n" +
	"Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8\r\n" +
	"Sec-Fetch-Site: same-origin\r\n" +
	"Sec-Fetch-Mode: no-cors\r\n" +
	"Sec-Fetch-Dest: image\r\n" +
	"Referer: https://www.site.test/articles/2024/an-ordinary-page\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\n" +
	"Accept-Language: en-GB,en;q=0.9\r\n" +
	"Cookie: visitor=5f2b8c1e9d7a4b3c8e6f0a1d2c3b4a59; theme=dark; consent=necessary%2Cstatistics\r\n"

// costCase is one kind of traffic whose CPU time is measured.
type costCase struct {
	title    string
	load     rig.Load
	capacity int64
	// disk is its capacity, or 0.
	disk int64
	// response holds more fields for the origin's answers.
	response http.Header
	tls      bool
}

func http2Hits(title string, size int64, streams int) costCase {
	return costCase{title: title, capacity: 256 << 20, load: rig.Load{Count: 100, Size: size, Headers: browserHeaders, Streams: streams}, tls: true}
}

var costCases = map[string]costCase{
	"h2-1k":      http2Hits("HTTP/2, 1 KiB hits, 8 streams", 1<<10, 8),
	"h2-32k":     http2Hits("HTTP/2, 32 KiB hits, 8 streams", 32<<10, 8),
	"h2-1k-one":  http2Hits("HTTP/2, 1 KiB hits, 1 stream", 1<<10, 1),
	"h2-32k-one": http2Hits("HTTP/2, 32 KiB hits, 1 stream", 32<<10, 1),
	"h2-miss": {
		title: "HTTP/2, 1 KiB misses, 8 streams", capacity: 32 << 20, tls: true,
		load: rig.Load{Count: 30_000, Size: 1 << 10, Misses: true, Headers: browserHeaders, Streams: 8},
	},

	"1k":  {title: "1 KiB hits", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 1 << 10}},
	"32k": {title: "32 KiB hits", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 32 << 10}},
	"1m":  {title: "1 MiB hits", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 1 << 20}},
	"tls": {title: "1 KiB hits, TLS", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 1 << 10}, tls: true},
	"browser": {
		title:    "1 KiB hits, 100,000 objects, browser headers",
		capacity: 512 << 20, // nginx charges each a page
		load:     rig.Load{Count: 100_000, Size: 1 << 10, Headers: browserHeaders},
		response: http.Header{"Vary": {"Accept-Encoding"}},
	},
	// Memory holds under 1% of the objects.
	"disk": {title: "32 KiB hits from disk", capacity: 1 << 20, disk: 512 << 20, load: rig.Load{Count: 4000, Size: 32 << 10}},
	// The warm-up overfills the cache, so that every miss also evicts.
	"miss": {title: "1 KiB misses", capacity: 32 << 20, load: rig.Load{Count: 30_000, Size: 1 << 10, Misses: true}},
	"pass": {
		title: "1 KiB uncacheable responses", capacity: 256 << 20,
		load:     rig.Load{Count: 1, Size: 1 << 10, Passes: true},
		response: http.Header{"Set-Cookie": {"visitor=5f2b8c1e9d7a4b3c"}},
	},
	"close": {title: "1 KiB hits, Connection: close", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 1 << 10, Headers: "Connection: close\r\n"}},
	"range": {title: "4 KiB ranges of a stored 1 MiB", capacity: 256 << 20, load: rig.Load{Count: 1, Size: 1 << 20, Range: 4 << 10}},
}

func newCostTable() *rig.Table {
	return rig.NewTable("Server CPU time per request (against a peer: its time divided by ours)",
		"Case", "Server", "CPU µs", "Range", "Requests/s", "Against nginx", "Against Varnish", "Events dropped", "In the lane")
}

func measureCost(ctx context.Context, r *rig.Rig, name string, table *rig.Table) error {
	c := costCases[name]
	names := servers.Chosen
	if c.tls || c.disk > 0 {
		names = serversBut(rig.Varnish)
	}
	origin := r.StartOrigin(c.response)
	caches, err := startAll(ctx, r, names, rig.Spec{Origin: origin, Capacity: c.capacity, Disk: c.disk, TLS: c.tls, BodySize: cmp.Or(c.load.Range, c.load.Size), Passes: c.load.Passes})
	if err != nil {
		return err
	}
	warm := make([]rig.Metrics, len(caches))
	for i, cache := range caches {
		if err := cache.Fetch(ctx, c.load.Headers, c.load.Count, c.load.Object); err != nil {
			return err
		}
		if warm[i], err = metricsOf(ctx, cache); err != nil {
			return err
		}
		// A disk drops the writes that it cannot keep up with.
		for tries := 0; c.disk > 0 && cache.Admin != nil && int(warm[i].DiskObjects) < c.load.Count && tries < 10; tries++ {
			fetchErr := cache.Fetch(ctx, c.load.Headers, c.load.Count, c.load.Object)
			if warm[i], err = metricsOf(ctx, cache); err != nil || fetchErr != nil {
				return cmp.Or(err, fetchErr)
			}
		}
	}
	drive := func(cache *rig.Cache) (rig.Round, error) { return r.Wrk(ctx, cache, origin, c.load) }
	rounds, err := rig.Interleave(r.Rounds, caches, drive)
	if err != nil {
		return err
	}

	for i, cache := range caches {
		all, micros := rig.Sorted(rounds[i], rig.Round.Micros), rig.Median(rounds[i], rig.Round.Micros)
		against := func(peer string) string {
			if p := slices.Index(names, peer); p >= 0 && cache.Admin != nil {
				return rig.Fixed(rig.Median(rounds[p], rig.Round.Micros)/micros, 2)
			}
			return rig.None
		}
		dropped, lane, err := sharesSince(ctx, cache, warm[i])
		if err != nil {
			return err
		}
		table.Add(c.title, cache.Name, rig.Fixed(micros, 2), rig.Fixed(all[0], 2)+"–"+rig.Fixed(all[len(all)-1], 2),
			rig.Fixed(rig.Median(rounds[i], rig.Round.Rate), 0), against(rig.Nginx), against(rig.Varnish), dropped, lane)

		if err := rig.Profile(ctx, cache, name, func() (rig.Round, error) { return drive(cache) }); err != nil {
			return err
		}
	}
	return nil
}

// metricsOf returns zeros for a peer.
func metricsOf(ctx context.Context, cache *rig.Cache) (rig.Metrics, error) {
	if cache.Admin == nil {
		return rig.Metrics{}, nil
	}
	return cache.Admin.Metrics(ctx)
}

// sharesSince returns the shares of requests whose event was dropped, and that took the lane.
func sharesSince(ctx context.Context, cache *rig.Cache, before rig.Metrics) (dropped, lane string, err error) {
	if cache.Admin == nil {
		return rig.None, rig.None, nil
	}
	now, err := cache.Admin.Metrics(ctx)
	requests := now.Requests - before.Requests
	return rig.Percent((now.DroppedEvents - before.DroppedEvents) / requests), rig.Percent((now.LaneRequests - before.LaneRequests) / requests), err
}
