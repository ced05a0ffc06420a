package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	diskRequests, diskConcurrency = 100_000, 16
	// memoryDivisor is the disk's capacity over the memory's.
	memoryDivisor = 16
	// entryOverhead is about what the proxy charges for a response of the test origin.
	entryOverhead = 500
)

// diskSample is one replay, or one simulation.
type diskSample struct {
	name            string
	requests, bytes int64
	// written and peak are 0 where they are not known.
	written, peak int64
}

// besideNginx gives scion-proxy and nginx the same disk.
func besideNginx(ctx context.Context, r *rig.Rig, traces []*trace.Trace) error {
	table := rig.NewTable(fmt.Sprintf("Origin traffic with a disk beside nginx, at concurrency %d", diskConcurrency),
		"Trace", "Disk", "Cache", "Origin requests", "Origin MiB", "Written / fetched", "Peak files / disk")
	defer table.Print()
	length := int64(diskRequests)
	if *requests >= 0 {
		length = *requests
	}
	for _, t := range traces {
		if err := addDiskRows(ctx, r, t.Head(length), table); err != nil {
			return fmt.Errorf("%s: %w", t.Name, err)
		}
	}
	return nil
}

func addDiskRows(ctx context.Context, r *rig.Rig, t *trace.Trace, table *rig.Table) error {
	t, err := replay.FirstSizes(ctx, t)
	if err != nil {
		return err
	}
	size, err := capacity.Bytes(ctx, t)
	if err != nil {
		return err
	}
	var samples []diskSample
	for _, name := range []string{rig.Nginx, "adaptive"} {
		err := r.Scope(func() error {
			s, err := replayOnDisk(ctx, r, name, t, size)
			samples = append(samples, s)
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	simulated, err := simulateDisk(ctx, t, size)
	if err != nil {
		return err
	}

	share := func(part, whole int64) string {
		if part == 0 {
			return rig.None
		}
		return rig.Fixed(float64(part)/float64(whole), 2)
	}
	change := func(value, peer int64) string { return fmt.Sprintf(" (%+.1f%%)", 100*(float64(value)/float64(peer)-1)) }
	for _, s := range append(samples, simulated...) {
		table.Add(t.Name, cli.FormatSize(size), s.name,
			count(float64(s.requests))+change(s.requests, samples[0].requests), rig.MiB(float64(s.bytes))+change(s.bytes, samples[0].bytes),
			share(s.written, s.bytes), share(s.peak, size))
	}
	return nil
}

func replayOnDisk(ctx context.Context, r *rig.Rig, name string, t *trace.Trace, size int64) (diskSample, error) {
	rig.Logf("%s through %s", t.Name, name)
	origin := r.StartOrigin(nil)
	cache, err := r.Start(ctx, name, rig.Spec{
		Origin: origin, Capacity: size / memoryDivisor, Disk: size, Cores: r.BothCores, ExactLRU: true,
		Flags: []string{"--selector", "adaptive", "--objective", "cost:0.5"},
	})
	if err != nil {
		return diskSample{}, err
	}
	target, targetErr := replay.ParseURL(cache.URL())
	counters, countersErr := replay.ParseURL(origin.URL())
	if err := errors.Join(targetErr, countersErr); err != nil {
		return diskSample{}, err
	}
	watching, stop := context.WithCancel(ctx)
	peak := make(chan int64, 1)
	go func() { peak <- watchSize(watching, cache.Folder) }()
	if name == rig.Nginx {
		// Ten seconds of a replay are hours of the trace, in which nginx would outgrow its disk.
		go func() {
			for ; watching.Err() == nil; time.Sleep(100 * time.Millisecond) {
				cache.RunCacheManager()
			}
		}()
	}
	result, err := replay.Run(ctx, replay.Config{Target: target, Origin: counters, Concurrency: diskConcurrency}, t)
	stop()
	if err := errors.Join(err, result.Err()); err != nil {
		return diskSample{}, err
	}
	s := diskSample{name: name, requests: *result.OriginRequests, bytes: *result.OriginBytes, peak: <-peak}
	if cache.Admin != nil {
		metrics, err := cache.Admin.Metrics(ctx)
		s.written = int64(metrics.DiskWritten)
		return s, err
	}
	return s, nil
}

// watchSize returns the most that a folder's files were seen to take until ctx ends.
func watchSize(ctx context.Context, folder string) (peak int64) {
	for {
		var size int64
		// Files come and go during the walk.
		_ = filepath.WalkDir(folder, func(_ string, file fs.DirEntry, err error) error {
			if err != nil {
				return nil
			}
			if info, err := file.Info(); err == nil && !file.IsDir() {
				size += info.Size()
			}
			return nil
		})
		peak = max(peak, size)
		select {
		case <-ctx.Done():
			return peak
		case <-time.After(2 * time.Second):
		}
	}
}

// simulateDisk runs both tiers, and LRU as nginx would be if it kept to its max_size at all times.
func simulateDisk(ctx context.Context, t *trace.Trace, size int64) ([]diskSample, error) {
	jobs := []sim.Job{
		{
			Trace: t, Capacity: size / memoryDivisor, DiskCapacity: size, SliceSize: sim.DefaultSliceSize, Overhead: entryOverhead,
			Objective: policy.Objective{ByteWeight: 0.5}, Contender: sim.Selector("adaptive", selector.Config{Mode: selector.Adaptive}),
		},
		{Trace: t, Capacity: size, Overhead: entryOverhead, Contender: sim.Expert("lru")},
	}
	results, err := sim.RunAll(ctx, jobs)
	var samples []diskSample
	for i, result := range results {
		name := jobs[i].Contender.Name + ", simulated"
		samples = append(samples, diskSample{name: name, requests: result.All.Misses, bytes: result.All.MissedBytes, written: result.DiskWritten})
	}
	return samples, err
}
