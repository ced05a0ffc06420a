package sim_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
)

func TestDiskCountsLikeOneCacheOfItsSize(t *testing.T) {
	pages := workload.Population{Pattern: workload.Zipf(5000, 0.8), MinSize: 4 << 10, MaxSize: 64 << 10, Weight: 1}
	job := sim.Job{Trace: workload.Mix("pages", 20_000, 1, pages), Capacity: 32 << 20, Contender: sim.Expert("lru")}
	tiered := job
	tiered.Capacity, tiered.DiskCapacity = 2<<20, job.Capacity
	results, err := sim.RunAll(t.Context(), []sim.Job{job, tiered})
	if err != nil {
		t.Fatal(err)
	}
	one, two := results[0], results[1]
	if ratio := float64(two.All.Misses) / float64(one.All.Misses); ratio < 0.9 || ratio > 1.1 {
		t.Errorf("%d misses with a disk, and %d with as much memory", two.All.Misses, one.All.Misses)
	}
	if two.DiskWritten < tiered.DiskCapacity/2 || two.DiskWritten > two.All.MissedBytes || one.DiskWritten != 0 {
		t.Errorf("%d bytes written for %d fetched", two.DiskWritten, two.All.MissedBytes)
	}
}

func TestOnlyMissingSlicesAreFetched(t *testing.T) {
	const slice = 1 << 20
	film, page := trace.Request{ID: 1, Size: 2*slice + 500_000}, trace.Request{ID: 2, Size: 100_000}
	// GDSF keeps what is small, and gives up one full slice for the page.
	requests := []trace.Request{film, page, film}
	job := sim.Job{Trace: trace.FromSlice("film", requests), Capacity: film.Size + 1000, SliceSize: slice, Contender: sim.Expert("gdsf")}
	result, err := sim.Run(t.Context(), job)
	if err != nil {
		t.Fatal(err)
	}
	if all := result.All; all.Misses != 3 || all.MissedBytes < film.Size+page.Size+slice || all.MissedBytes > all.Bytes-500_000 {
		t.Errorf("%+v", all)
	}
}
