// Package compare runs contenders over traces and capacities, and reports the
// results as a table, as CSV or as JSON.
package compare

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

// maxWindows keeps memory from growing with a trace's length. At the default
// window it is reached after 163 million requests.
const maxWindows = 1 << 14

// Plan is every trace at every capacity under every contender.
type Plan struct {
	Traces     []*trace.Trace
	Capacities []sim.Capacity
	Contenders []sim.Contender
	// DiskCapacity is the zero value for runs without a disk.
	DiskCapacity sim.Capacity
	// Settings is the job that all runs are copies of.
	Settings sim.Job
	// Workers is the number of runs at a time; 0 means one for each core.
	Workers int
	// KeepWindows keeps each run's windows in its row.
	KeepWindows bool
	// Progress is where a bar is drawn, if that is a terminal.
	Progress io.Writer
}

// Report holds the results in the plan's order.
type Report struct {
	Objective policy.Objective
	Warmup    int64
	TTL       time.Duration
	Groups    []Group
}

// Group is one trace at one capacity.
type Group struct {
	Trace         *trace.Trace
	Capacity      sim.Capacity
	CapacityBytes int64
	// DiskBytes is 0 without a disk.
	DiskBytes int64
	// Summary is zero unless a capacity needed the working set.
	Summary trace.Summary
	Rows    []Row
}

// Row is one contender's run.
type Row struct {
	sim.Result
	Policy  string
	Offline bool
	// Undecided marks a selector whose trace ended before its first choice.
	Undecided bool
	// WindowCount is len(Windows), also where they were not kept.
	WindowCount              int
	TailOMR, TailBMR, Tail   float64
	OMRInterval, BMRInterval sim.Interval
}

// Run runs the plan. The report does not depend on the number of workers, but
// for its speeds.
func (p Plan) Run(ctx context.Context) (*Report, error) {
	groups, err := p.groups(ctx)
	if err != nil {
		return nil, err
	}
	var total int64
	for _, g := range groups {
		total += g.Summary.Requests * int64(len(p.Contenders))
	}
	progress := cli.NewProgress(p.Progress, "simulating", total)
	defer progress.Done()

	var jobs []sim.Job
	var rows []*Row
	for _, g := range groups {
		for i, contender := range p.Contenders {
			job := p.Settings
			job.Trace, job.Capacity, job.Contender, job.Progress = g.Trace, g.CapacityBytes, contender, progress.Add
			job.DiskCapacity = g.DiskBytes
			if !p.KeepWindows {
				job.MaxWindows = maxWindows
			}
			jobs, rows = append(jobs, job), append(rows, &g.Rows[i])
		}
	}
	err = sim.RunEach(ctx, jobs, p.Workers, func(i int, result sim.Result) {
		*rows[i] = p.row(jobs[i].Contender, result)
	})
	if err != nil {
		return nil, err
	}
	return &Report{Objective: p.Settings.Objective, Warmup: p.Settings.Warmup, TTL: p.Settings.TTL, Groups: groups}, nil
}

// groups checks the traces and turns the capacities into bytes, reading the traces side by side.
func (p Plan) groups(ctx context.Context) ([]Group, error) {
	groups := make([]Group, len(p.Traces)*len(p.Capacities))
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(cmp.Or(p.Workers, runtime.GOMAXPROCS(0)))
	for i, t := range p.Traces {
		readers.Go(func() (err error) {
			if err := p.check(ctx, t); err != nil {
				return err
			}
			var summary trace.Summary
			if slices.ContainsFunc(p.Capacities, sim.Capacity.IsShare) {
				if summary, err = t.Summary(ctx); err != nil {
					return err
				}
			}
			diskBytes, err := p.diskBytes(ctx, t)
			if err != nil {
				return err
			}
			for j, capacity := range p.Capacities {
				g := &groups[i*len(p.Capacities)+j]
				*g = Group{Trace: t, Capacity: capacity, DiskBytes: diskBytes, Summary: summary, Rows: make([]Row, len(p.Contenders))}
				if g.CapacityBytes, err = capacity.Bytes(ctx, t); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return groups, readers.Wait()
}

// check refuses a trace that lacks what the settings go by.
func (p Plan) check(ctx context.Context, t *trace.Trace) error {
	if p.Settings.Objective.Goal == policy.OriginTime && t.Logged.OriginTimes == 0 {
		return fmt.Errorf("%s: --objective time needs the origin's times, and the trace has none; log nginx's $upstream_header_time or its like", t.Path)
	}
	if p.Settings.TTL > 0 {
		return sim.CheckTimes(ctx, t)
	}
	return nil
}

func (p Plan) diskBytes(ctx context.Context, t *trace.Trace) (int64, error) {
	bytes, err := p.DiskCapacity.Bytes(ctx, t)
	if err == nil && bytes > 0 && bytes < catalog.MinCapacity {
		return 0, fmt.Errorf("%s: a disk of %s is below the least capacity, %s", t.Path, cli.FormatSize(bytes), cli.FormatSize(catalog.MinCapacity))
	}
	return bytes, err
}

func (p Plan) row(contender sim.Contender, result sim.Result) Row {
	row := Row{Result: result, Policy: contender.Name, Offline: contender.Offline, WindowCount: len(result.Windows)}
	row.Undecided = contender.AwaitsWindow && result.Switches == 0 && p.Settings.Warmup+result.All.Requests < result.Window
	if p.KeepWindows {
		return row
	}
	row.TailOMR = result.Tail(policy.Objective{})
	row.TailBMR = result.Tail(policy.Objective{ByteWeight: 1})
	row.Tail = result.Tail(p.Settings.Objective)
	row.OMRInterval, row.BMRInterval = result.Intervals()
	row.Windows = nil
	return row
}
