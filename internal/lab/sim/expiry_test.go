package sim

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/proxy"
	"github.com/scion-cache/scion-proxy/selector"
)

func TestExpiryWorkedOutOnPaper(t *testing.T) {
	const unknown = trace.Unknown
	var requests []trace.Request
	var details []trace.Detail
	for _, r := range []struct {
		second   int64
		id       uint64
		lifetime time.Duration
	}{
		{100, 1, unknown}, {100, 2, time.Minute}, {100, 3, 0}, // three misses
		{100, 3, 0},       // expired at once
		{109, 1, unknown}, // a hit, which does not lengthen the lifetime
		{110, 1, unknown}, // expired
		{120, 2, unknown}, // a hit, by the logged lifetime
		{119, 1, unknown}, // expired, since the clock does not go back
		{129, 1, unknown}, // a hit
	} {
		requests = append(requests, trace.Request{Time: r.second, ID: r.id, Size: 10})
		details = append(details, trace.Detail{OriginTime: time.Duration(r.id) * time.Second, Lifetime: r.lifetime})
	}
	for _, contender := range []Contender{Expert("lru"), Selector("adaptive", selector.Config{Mode: selector.Adaptive})} {
		for ttl, want := range map[time.Duration]Counts{
			0:                {Requests: 9, Misses: 3, Bytes: 90, MissedBytes: 30, Seconds: 15, MissedSeconds: 6},
			10 * time.Second: {Requests: 9, Misses: 6, Bytes: 90, MissedBytes: 60, Expired: 3, ExpiredBytes: 30, Seconds: 15, MissedSeconds: 11},
			Forever:          {Requests: 9, Misses: 4, Bytes: 90, MissedBytes: 40, Expired: 1, ExpiredBytes: 10, Seconds: 15, MissedSeconds: 9},
		} {
			job := Job{Trace: trace.FromDetailed("", requests, details), Capacity: 1000, Contender: contender, TTL: ttl, Window: 4}
			if got := run(t, job).All; got != want {
				t.Errorf("%s with a TTL of %v: got %+v, want %+v", contender.Name, ttl, got, want)
			}
		}
	}
}

func TestExpiryIsTheProxys(t *testing.T) {
	const ttl, size, capacity, start = 30 * time.Second, 2000, 100_000, 1_700_000_000
	random := rand.New(rand.NewPCG(1, 1))
	popularity := rand.NewZipf(random, 1.1, 4, 300)
	var requests []trace.Request
	for second := int64(start); len(requests) < 1200; second += random.Int64N(2) {
		// Ids of one length and bodies of one size give every entry the same overhead.
		requests = append(requests, trace.Request{Time: second, ID: 1000 + popularity.Uint64(), Size: size})
	}
	for _, config := range []selector.Config{{Policy: "lru"}, {Policy: "gdsf"}, {Mode: selector.P90}, {Mode: selector.Adaptive}} {
		t.Run(fmt.Sprint(config.Mode, config.Policy), func(t *testing.T) {
			t.Parallel()
			var second atomic.Int64
			second.Store(start)
			now := func() time.Time { return time.Unix(second.Load(), 0) }
			objects := origin.New(origin.Config{TTL: ttl})
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Date", now().UTC().Format(http.TimeFormat))
				objects.ServeHTTP(w, r)
			}))
			defer server.Close()
			p, err := proxy.New(proxy.Config{Origin: server.URL, Capacity: capacity, Policy: config.Policy, Selector: string(config.Mode), Now: now})
			if err != nil {
				t.Fatal(err)
			}
			defer p.Close()
			front := httptest.NewServer(p)
			defer front.Close()
			for _, r := range requests {
				second.Store(r.Time)
				get(t, front.Client(), front.URL+origin.Path(r.ID, r.Size))
			}

			status := p.Status()
			job := Job{Trace: trace.FromSlice("", requests), Capacity: capacity, TTL: ttl, Contender: Selector("", config)}
			if config.Policy != "" {
				job.Contender = Expert(config.Policy)
			}
			job.Overhead = (status.Bytes - status.BodyBytes) / int64(status.Objects)
			got := run(t, job).All
			want := objects.Stats()
			if config.Mode == selector.Adaptive {
				// Its choices go by samples of the keys, which the proxy seeds anew in each process.
				if math.Abs(float64(got.Misses-want.Requests)) > 0.02*float64(len(requests)) {
					t.Errorf("simulated %+v, but the origin counted %+v", got, want)
				}
				return
			}
			// The origin's objects never change, so it answers for an expired one with 304.
			if got.Misses != want.Requests || got.MissedBytes-got.ExpiredBytes != want.Bytes {
				t.Errorf("simulated %+v, but the origin counted %+v", got, want)
			}
			if got.Expired < 50 || got.Misses-got.Expired < 300 {
				t.Errorf("too little expired or was evicted to tell: %+v", got)
			}
		})
	}
}

func get(t *testing.T, client *http.Client, url string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := client.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		t.Fatal(response.Status, err)
	}
}
