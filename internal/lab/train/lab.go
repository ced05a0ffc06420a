package train

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

const (
	// maxWindows bounds the counts that are kept of each run, at 64 bytes a window.
	maxWindows = 100_000
	// memoryRequests is how many requests are held in memory, at 24 bytes
	// each. Traces beyond it are read again for every run.
	memoryRequests = 8_000_000
)

// Lab makes cases and simulates on them, never the same thing twice.
type Lab struct {
	// Window is the number of requests in a fingerprint and in a run's windows.
	Window int
	// Log gets a line as each stage begins and, on a terminal, a progress bar.
	Log io.Writer
}

// Entrant is a policy or a selector under the label that its results go by.
type Entrant struct {
	Label     string
	Objective policy.Objective
	// Contender returns what to run on a case.
	Contender func(*Case) sim.Contender
}

// Enter returns an entrant that is the same on every case.
func Enter(label string, contender sim.Contender, objective policy.Objective) Entrant {
	return Entrant{label, objective, func(*Case) sim.Contender { return contender }}
}

// Cases reads the traces and returns each at each capacity, sorted by name so
// that the order in which they were given changes nothing.
func (l Lab) Cases(ctx context.Context, traces []*trace.Trace, capacities []sim.Capacity) ([]*Case, error) {
	traces = slices.Clone(traces)
	slices.SortStableFunc(traces, func(a, b *trace.Trace) int { return strings.Compare(a.Name, b.Name) })
	progress := cli.NewProgress(l.Log, "reading", int64(len(traces)))
	defer progress.Done()

	var cases []*Case
	room := int64(memoryRequests)
	for _, t := range traces {
		summary, err := t.Summary(ctx)
		if err != nil {
			return nil, err
		}
		if summary.Requests/int64(l.Window) > maxWindows {
			return nil, fmt.Errorf("%s: a window of %d requests cuts it into more than %s; raise --window or lower --requests",
				t.Path, l.Window, humanize.Comma(maxWindows))
		}
		held := t
		if summary.Requests <= room {
			requests, err := t.Load(ctx)
			if err != nil {
				return nil, err
			}
			held, room = trace.FromSlice(t.Name, requests), room-summary.Requests
			held.Path = t.Path
		}
		for _, capacity := range capacities {
			c := &Case{Trace: held, Summary: summary, Capacity: capacity, results: map[string]*sim.Result{}}
			if c.Bytes, err = capacity.Bytes(ctx, t); err != nil {
				return nil, err
			}
			if c, err = c.WithWindow(ctx, l.Window); err != nil {
				return nil, err
			}
			cases = append(cases, c)
		}
		progress.Add(1)
	}
	return cases, nil
}

// Simulate runs each entrant on each case that does not have its result yet.
func (l Lab) Simulate(ctx context.Context, stage string, cases []*Case, entrants ...Entrant) error {
	var jobs []sim.Job
	var slots []*sim.Result
	var requests int64
	for _, entrant := range entrants {
		for _, c := range cases {
			if c.results[entrant.Label] != nil {
				continue
			}
			c.results[entrant.Label] = new(sim.Result)
			slots = append(slots, c.results[entrant.Label])
			jobs = append(jobs, sim.Job{
				Trace: c.Trace, Capacity: c.Bytes, Window: l.Window,
				Contender: entrant.Contender(c), Objective: entrant.Objective,
			})
			requests += c.Summary.Requests
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	fmt.Fprintf(l.Log, "simulating %s: %s runs, %s requests\n", stage, humanize.Comma(int64(len(jobs))), humanize.Comma(requests))
	progress := cli.NewProgress(l.Log, stage, requests)
	defer progress.Done()
	for i := range jobs {
		jobs[i].Progress = progress.Add
	}
	return sim.RunEach(ctx, jobs, 0, func(i int, result sim.Result) { *slots[i] = result })
}

// inParallel calls work for 0 to n − 1 on all cores, until ctx is done.
func inParallel(ctx context.Context, n int, work func(i int)) error {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range n {
		group.Go(func() error {
			if ctx.Err() == nil {
				work(i)
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}
