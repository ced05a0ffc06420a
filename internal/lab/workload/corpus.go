package workload

import "github.com/scion-cache/scion-proxy/internal/lab/trace"

// Corpus returns twelve varied traces of a given length, for training and
// evaluation where no real ones are at hand. Their names begin with a family,
// as the real suite's do.
func Corpus(requests int64, seed uint64) []*trace.Trace {
	part := func(divisor int64) int { return int(max(requests/divisor, 1)) }
	mixes := []struct {
		name        string
		populations []Population
	}{
		{"block-database", []Population{{Zipf(part(4), 0.8), 4 * kib, 4 * kib, 3}, {Churn(1, 1), 64 * kib, 64 * kib, 1}}},
		{"block-loop", []Population{{Loop(part(20)), 16 * kib, 64 * kib, 1}, {Zipf(part(4), 0.9), 4 * kib, 32 * kib, 1}}},
		{"block-recent", []Population{{Churn(0.3, part(100)), 4 * kib, 128 * kib, 1}}},
		{"cdn-images", []Population{{Zipf(part(2), 0.9), 4 * kib, 200 * kib, 4}, {Churn(1, 1), 4 * kib, 200 * kib, 1}}},
		{"cdn-software", []Population{{Zipf(part(5), 1), 1 * kib, 32 * kib, 4}, {Zipf(part(50), 1.1), 1 * mib, 256 * mib, 1}}},
		{"cdn-video", []Population{{Drift(Zipf(part(5), 0.9), 50), 512 * kib, 8 * mib, 1}}},
		{"kv-counters", []Population{{Zipf(part(2), 1.1), 48, 64, 1}}},
		{"kv-feed", []Population{{Drift(Zipf(part(4), 0.8), 10), 64, 4 * kib, 1}}},
		{"kv-sessions", []Population{{Churn(0.15, part(50)), 200, 400, 3}, {Uniform(part(5)), 200, 400, 1}}},
		{"web-crawled", []Population{{Zipf(part(100), 1), 1 * kib, 512 * kib, 1}, {Loop(part(4)), 8 * kib, 64 * kib, 1}}},
		{"web-news", []Population{{Drift(Zipf(part(10), 1), 100), 2 * kib, 1 * mib, 3}, {Zipf(part(500), 0.7), 512, 64 * kib, 1}}},
		{"web-shop", []Population{{Zipf(part(5), 0.8), 256, 2 * mib, 1}}},
	}
	traces := make([]*trace.Trace, len(mixes))
	for i, mix := range mixes {
		traces[i] = Mix(mix.name, requests, seed*uint64(len(mixes))+uint64(i), mix.populations...)
	}
	return traces
}
