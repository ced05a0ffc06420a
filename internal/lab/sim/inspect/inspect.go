// Package inspect describes a trace as the paper's diagnostics do, and finds
// the ones on which no policy can differ from another.
package inspect

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	// flatRange is the paper's spread of miss ratios for a degenerate pair.
	flatRange = 1e-6
	// littleReuse is the unique ratio of the paper's high-churn stress test.
	littleReuse = 0.95
)

// Diagnosis describes one trace.
type Diagnosis struct {
	Trace *trace.Trace
	// Whole covers the trace, and Prefix its first window.
	Whole, Prefix Statistics
	Capacities    []AtCapacity
}

// Statistics are exact. Percentiles are of requests, by nearest rank.
type Statistics struct {
	trace.Summary
	P50, P90, Max int64
	// Empty counts the requests of size 0.
	Empty int64
	// Seconds is the span from the earliest time to the latest.
	Seconds int64
}

// Mean is the requests' mean size.
func (s Statistics) Mean() float64 { return float64(s.Bytes) / float64(s.Requests) }

// Unique is distinct objects over requests: the lowest miss ratio of any cache.
func (s Statistics) Unique() float64 { return float64(s.Objects) / float64(s.Requests) }

// AtCapacity describes a trace in a cache of one size.
type AtCapacity struct {
	Capacity sim.Capacity
	// Choice is what SCION-P90 makes of the first window, with its fingerprint.
	Choice selector.Decision
	// LowestOMR and HighestOMR span the experts' cacheable-only miss ratios.
	LowestOMR, HighestOMR float64
}

// Diagnose reads t and simulates every expert on it at each capacity.
func Diagnose(ctx context.Context, t *trace.Trace, capacities []sim.Capacity, window int) (d Diagnosis, err error) {
	d.Trace = t
	if d.Whole, err = measure(ctx, t); err != nil {
		return d, err
	}
	if d.Prefix, err = measure(ctx, t.Head(int64(window))); err != nil {
		return d, err
	}
	for _, capacity := range capacities {
		at, err := diagnoseAt(ctx, t, capacity, window)
		if err != nil {
			return d, err
		}
		d.Capacities = append(d.Capacities, at)
	}
	return d, nil
}

func measure(ctx context.Context, t *trace.Trace) (s Statistics, err error) {
	if s.Summary, err = t.Summary(ctx); err != nil {
		return s, err
	}
	sizes := map[int64]int64{}
	var earliest, latest int64
	for r, err := range t.All(ctx) {
		if err != nil {
			return s, err
		}
		if len(sizes) == 0 {
			earliest = r.Time
		}
		earliest, latest = min(earliest, r.Time), max(latest, r.Time)
		sizes[r.Size]++
	}
	s.Seconds, s.Empty = latest-earliest, sizes[0]
	var below int64
	for _, size := range slices.Sorted(maps.Keys(sizes)) {
		if below*2 < s.Requests {
			s.P50 = size
		}
		if below*10 < s.Requests*9 {
			s.P90 = size
		}
		s.Max = size
		below += sizes[size]
	}
	return s, nil
}

func diagnoseAt(ctx context.Context, t *trace.Trace, capacity sim.Capacity, window int) (AtCapacity, error) {
	at := AtCapacity{Capacity: capacity, LowestOMR: 1}
	bytes, err := capacity.Bytes(ctx, t)
	if err != nil {
		return at, err
	}
	job := sim.Job{Trace: t, Capacity: bytes, MaxWindows: 2}
	if at.Choice, err = sim.ChooseOnce(ctx, job, selector.Config{Window: window}); err != nil {
		return at, err
	}
	var jobs []sim.Job
	for _, name := range policy.Names() {
		job.Contender = sim.Expert(name)
		jobs = append(jobs, job)
	}
	results, err := sim.RunAll(ctx, jobs)
	for _, result := range results {
		omr := result.Cacheable.OMR()
		at.LowestOMR, at.HighestOMR = min(at.LowestOMR, omr), max(at.HighestOMR, omr)
	}
	return at, err
}

// Degenerate says why the trace at a capacity tells nothing about policies, by
// the paper's two rules, or returns "".
func (d Diagnosis) Degenerate(at AtCapacity) string {
	switch {
	case d.Prefix.P50 == 0:
		return "the median size is zero"
	case at.HighestOMR-at.LowestOMR <= flatRange:
		return "all experts miss alike"
	}
	return ""
}

// Warnings say what else limits the trace's use.
func (d Diagnosis) Warnings() []string {
	var warnings []string
	if d.Whole.Unique() >= littleReuse {
		warnings = append(warnings, fmt.Sprintf("nearly degenerate, with almost no reuse: no cache can hit more than %.1f%% of the requests", 100*(1-d.Whole.Unique())))
	}
	if d.Whole.Empty > 0 {
		warnings = append(warnings, fmt.Sprintf("requests of size 0: %d, each charged as one byte", d.Whole.Empty))
	}
	return warnings
}
