// Package sim runs policies and selectors over traces and counts their misses.
// The same job gives the same counts, alone or beside others.
package sim

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/policy"
)

// DefaultWindow is the number of requests in a window.
const DefaultWindow = 10_000

// FewestToAdvise is the fewest requests from which a command gives advice.
// Below it, chance and the cold start decide the results.
const FewestToAdvise = 5000

// Job is one contender on one trace at one capacity. The zero value of every
// other field runs the whole trace from a cold start and counts all of it.
type Job struct {
	Trace     *trace.Trace
	Capacity  int64
	Contender Contender
	// DiskCapacity, unless 0, puts a disk below the contender. SliceSize, unless 0,
	// cuts larger objects into slices. Neither works with an offline contender.
	DiskCapacity, SliceSize int64

	// Objective is for the policies and selectors that can aim at one.
	Objective policy.Objective
	// Window is the number of requests in each of Result.Windows.
	Window int
	// MaxWindows, unless 0, bounds memory: past it, neighbouring windows merge.
	MaxWindows int
	// Warmup is the number of first requests that are run but not counted.
	Warmup int64
	// Overhead is added to each entry's charge, as the proxy does.
	Overhead int64
	// TTL, unless 0, lets objects expire: after their logged lifetime, or else after
	// TTL. The trace must pass CheckTimes.
	TTL  time.Duration
	Seed uint64
	// Progress, unless nil, is told of requests as they are run.
	Progress func(requests int64)
}

// Result is what a job counted.
type Result struct {
	Tally
	// Windows divide the counted requests; the last may be short.
	Windows []Tally
	// Window is the job's, or a multiple of it if windows were merged.
	Window int64
	// Switches counts a selector's changes of expert, during the warm-up too.
	Switches int
	// DiskWritten is the bytes written to the disk, during the warm-up too.
	DiskWritten int64
	// Served is the number of requests run, counted or not.
	Served int64
	// CPU is the time spent in the contender. Reading the trace is left out.
	CPU time.Duration
}

// RequestsPerSecond is the contender's speed on one core.
func (r Result) RequestsPerSecond() float64 {
	return float64(r.Served) / max(r.CPU, time.Microsecond).Seconds()
}

// Run runs one job.
func Run(ctx context.Context, job Job) (Result, error) {
	if job.Contender.NeedsLength {
		if _, err := job.Trace.Len(ctx); err != nil {
			return Result{}, err
		}
	}
	// The thread's own clock does not count the time that other jobs take.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	start := threadTime()
	memory, err := newMemory(ctx, job)
	if err != nil {
		return Result{}, err
	}
	cache := memory
	var spared []int64
	if job.isTiered() {
		cache, spared = newTiers(job, memory), make([]int64, trace.BatchSize)
	}
	result := Result{CPU: threadTime() - start}
	counter := recorder{
		largest:    job.largest(),
		warmupLeft: job.Warmup,
		window:     int64(cmp.Or(job.Window, DefaultWindow)),
		maxWindows: job.MaxWindows,
	}
	outcomes := make([]Outcome, trace.BatchSize)
	err = job.Trace.EachDetailed(ctx, func(requests []trace.Request, details []trace.Detail) error {
		batch := Batch{Requests: requests, details: details, spared: spared}
		start := threadTime()
		cache.Serve(batch, outcomes[:len(requests)])
		result.CPU += threadTime() - start
		result.Served += int64(len(requests))
		counter.record(batch, outcomes)
		if job.Progress != nil {
			job.Progress(int64(len(requests)))
		}
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	if len(counter.windows) == 0 {
		return Result{}, fmt.Errorf("%s: a warm-up of %d requests leaves none of its %d to count", job.Trace.Path, job.Warmup, result.Served)
	}
	result.Windows, result.Window = counter.windows, counter.window
	for _, window := range result.Windows {
		result.Add(window)
	}
	if switcher, ok := memory.(interface{ Switches() int }); ok {
		result.Switches = switcher.Switches()
	}
	if t, ok := cache.(*tiers); ok && t.disk != nil {
		result.DiskWritten = t.disk.Written
	}
	return result, nil
}

func newMemory(ctx context.Context, job Job) (Cache, error) {
	if job.isTiered() {
		if job.Contender.Offline {
			return nil, fmt.Errorf("%s knows the future of whole objects in one tier, so it cannot run with slices or a disk", job.Contender.Name)
		}
		job.TTL = 0 // the tiers see to it
	}
	return job.Contender.New(ctx, job)
}

func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

// RunEach runs jobs on as many cores as workers, or on all if that is 0, and
// stops at the first error. It calls done concurrently, with each job's index.
func RunEach(ctx context.Context, jobs []Job, workers int, done func(index int, result Result)) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(workers, runtime.GOMAXPROCS(0)))
	for i, job := range jobs {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			result, err := Run(ctx, job)
			if err == nil {
				done(i, result)
			}
			return err
		})
	}
	return group.Wait()
}

// RunAll runs jobs on all cores and returns their results in the same order.
func RunAll(ctx context.Context, jobs []Job) ([]Result, error) {
	results := make([]Result, len(jobs))
	if err := RunEach(ctx, jobs, 0, func(i int, result Result) { results[i] = result }); err != nil {
		return nil, err
	}
	return results, nil
}
