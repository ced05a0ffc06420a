package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// study is one table: each trace through each cache, from a cold start.
type study struct {
	title       string
	caches      []string
	requests    int64
	concurrency int
	// timed gives the cache a core of its own.
	timed   bool
	columns []column
}

// sample is one replay.
type sample struct {
	replay.Result
	cpu  time.Duration
	peak int64
}

type column struct {
	name   string
	figure func(sample) float64
	format func(float64) string
	// compared adds the difference from Varnish, if it ran.
	compared bool
}

func decimals(n int) func(float64) string {
	return func(value float64) string { return rig.Fixed(value, n) }
}

func count(value float64) string { return humanize.Comma(int64(value)) }

var (
	hitRatio    = column{name: "Hit ratio", figure: func(s sample) float64 { return *s.HitRatio }, format: decimals(3)}
	originBytes = column{name: "Origin MiB", figure: func(s sample) float64 { return float64(*s.OriginBytes) }, format: rig.MiB, compared: true}
	peakMemory  = column{name: "Peak resident MiB", figure: func(s sample) float64 { return float64(s.peak) }, format: rig.MiB}
)

var besideVarnish = study{
	title:    "Origin traffic and memory beside Varnish",
	caches:   []string{rig.Varnish, "p90", "adaptive"},
	requests: 100_000, concurrency: 16,
	columns: []column{
		hitRatio,
		{name: "Origin requests", figure: func(s sample) float64 { return float64(*s.OriginRequests) }, format: count, compared: true},
		originBytes, peakMemory,
	},
}

// byPolicy has the length and the concurrency of the paper's end-to-end table.
var byPolicy = study{
	title:    "End to end by policy",
	caches:   []string{"lru", "sieve", "s3fifo", "gdsf", "p90", "linear", "adaptive"},
	requests: 20_000, concurrency: 128, timed: true,
	columns: []column{
		{name: "p50 ms", figure: func(s sample) float64 { return s.P50 }, format: decimals(2)},
		{name: "p95 ms", figure: func(s sample) float64 { return s.P95 }, format: decimals(2)},
		{name: "p99 ms", figure: func(s sample) float64 { return s.P99 }, format: decimals(2)},
		{name: "Requests/s", figure: func(s sample) float64 { return s.RPS }, format: count},
		hitRatio, originBytes,
		{name: "CPU s", figure: func(s sample) float64 { return s.cpu.Seconds() }, format: decimals(2)},
		peakMemory,
	},
}

func (s study) run(ctx context.Context, r *rig.Rig, traces []*trace.Trace) error {
	if caches.Chosen != nil {
		s.caches = caches.Chosen
	}
	if *requests >= 0 {
		s.requests = *requests
	}
	header := []string{"Trace", "Requests", "Capacity", "Cache"}
	for _, c := range s.columns {
		header = append(header, c.name)
	}
	table := rig.NewTable(fmt.Sprintf("%s, at concurrency %d", s.title, s.concurrency), header...)
	defer table.Print()
	for _, t := range traces {
		if err := s.addRows(ctx, r, t.Head(s.requests), table); err != nil {
			return fmt.Errorf("%s: %w", t.Name, err)
		}
	}
	return nil
}

func (s study) addRows(ctx context.Context, r *rig.Rig, t *trace.Trace, table *rig.Table) error {
	t, err := replay.FirstSizes(ctx, t)
	if err != nil {
		return err
	}
	size, err := capacity.Bytes(ctx, t)
	if err != nil {
		return err
	}
	rounds, err := rig.Interleave(r.Rounds, s.caches, func(name string) (result sample, err error) {
		err = r.Scope(func() error {
			result, err = s.replay(ctx, r, name, t, size)
			return err
		})
		return result, err
	})
	if err != nil {
		return err
	}
	peer := slices.Index(s.caches, rig.Varnish)
	for i, name := range s.caches {
		row := []string{t.Name, humanize.Comma(rounds[i][0].Requests), cli.FormatSize(size), name}
		for _, c := range s.columns {
			value := rig.Median(rounds[i], c.figure)
			cell := c.format(value)
			if c.compared && peer >= 0 && i != peer {
				cell += fmt.Sprintf(" (%+.1f%%)", 100*(value/rig.Median(rounds[peer], c.figure)-1))
			}
			row = append(row, cell)
		}
		table.Add(row...)
	}
	return nil
}

func (s study) replay(ctx context.Context, r *rig.Rig, name string, t *trace.Trace, size int64) (sample, error) {
	rig.Logf("%s through %s", t.Name, name)
	origin := r.StartOrigin(nil)
	spec := rig.Spec{Origin: origin, Capacity: size, Cores: r.BothCores, ExactLRU: true, Flags: flagsFor(name)}
	if s.timed {
		spec.Cores = r.ServerCore
	}
	cache, err := r.Start(ctx, name, spec)
	if err != nil {
		return sample{}, err
	}
	target, targetErr := replay.ParseURL(cache.URL())
	counters, countersErr := replay.ParseURL(origin.URL())
	started, startedErr := cache.CPU()
	if err := errors.Join(targetErr, countersErr, startedErr); err != nil {
		return sample{}, err
	}
	config := replay.Config{Target: target, Origin: counters, Concurrency: s.concurrency}
	result, err := replay.Run(ctx, config, t)
	if err := errors.Join(err, result.Err()); err != nil {
		return sample{}, fmt.Errorf("%s: %w", name, err)
	}
	ended, cpuErr := cache.CPU()
	_, peak, memoryErr := cache.Memory()
	profileErr := rig.Profile(ctx, cache, t.Name, func() (replay.Result, error) { return replay.Run(ctx, config, t) })
	return sample{result, ended - started, peak}, errors.Join(cpuErr, memoryErr, profileErr)
}

func flagsFor(name string) []string {
	if selector, isByte := strings.CutSuffix(name, "-bmr"); isByte {
		return []string{"--selector", selector, "--objective", "bmr"}
	}
	if name == "p90" || name == "linear" || name == "adaptive" {
		return []string{"--selector", name}
	}
	return []string{"--policy", name}
}
