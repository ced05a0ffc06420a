package plan

import (
	"context"
	"fmt"
	"io"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	// entryOverhead is about what the proxy charges an entry for its key, headers
	// and bookkeeping. LRU is charged the same, as nginx stores those too.
	entryOverhead = 600
	// unbounded is a size that holds every object.
	unbounded = 1 << 62
	// objectiveName is the advised --objective.
	objectiveName = string(policy.Balanced)
)

var (
	lru  = sim.Expert("lru")
	ours = sim.Selector("adaptive", selector.Config{Mode: selector.Adaptive})
)

// run is one simulation, and where its result goes. Results are kept in the order of the runs.
type run struct {
	on        sample
	contender sim.Contender
	size      int64
	keep      func(sim.Result)
}

// runner simulates on all cores, and shows its progress.
type runner struct {
	progress io.Writer
	// requests is the length of the whole trace.
	requests int64
}

func (r runner) run(ctx context.Context, step string, runs []run) error {
	const enoughWindows, slowFrom = 32, 500_000
	objective, err := policy.ParseObjective(objectiveName)
	if err != nil || len(runs) == 0 {
		return err
	}
	var total int64
	for _, run := range runs {
		total += run.on.requests
	}
	if r.requests >= slowFrom && !cli.IsTerminal(r.progress) {
		fmt.Fprintln(r.progress, step)
	}
	bar := cli.NewProgress(r.progress, step, total)
	defer bar.Done()

	jobs := make([]sim.Job, len(runs))
	for i, run := range runs {
		jobs[i] = sim.Job{
			Trace: run.on.trace, Contender: run.contender, Capacity: max(run.size/run.on.oneIn, 1), TTL: run.on.ttl,
			Objective: objective, Overhead: entryOverhead, Window: 256, MaxWindows: enoughWindows, Progress: bar.Add,
		}
	}
	results, err := sim.RunAll(ctx, jobs)
	for i, result := range results {
		runs[i].keep(result)
	}
	return err
}
