package policytest_test

import (
	"runtime"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

func BenchmarkRequest(b *testing.B) {
	requests := policytest.Skewed(1, 1<<20, 18)
	for _, name := range policy.Names() {
		b.Run(name, func(b *testing.B) {
			p := build(b, name, policy.Options{Capacity: 4 << 20}, nil)
			policytest.Replay(p, requests)
			for b.Loop() {
				policytest.Replay(p, requests)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(requests)), "ns/request")
		})
	}
}

// BenchmarkHandOver passes two million residents from each expert to a new one
// of its kind.
func BenchmarkHandOver(b *testing.B) {
	const residents = 2_000_000
	options := policy.Options{Capacity: residents * 100, Residents: residents}
	for _, name := range policy.Names() {
		b.Run(name, func(b *testing.B) {
			before := liveHeap()
			p := build(b, name, options, nil)
			for key := range uint64(residents) {
				p.Adopt(policy.Resident{Key: key * key, Size: 100})
			}
			for i := range uint64(residents) {
				key := i * 7919 % residents
				p.Hit(key*key, 100)
			}
			held := liveHeap() - before
			for b.Loop() {
				heir := build(b, name, options, nil)
				for r := range p.Residents() {
					heir.Adopt(r)
				}
			}
			b.ReportMetric(float64(held)/residents, "B/resident")
		})
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
