// Command memory measures the peak resident memory of scion-proxy under hard
// loads, against its promise of 1.25 × capacity + 64 MiB.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

var (
	allScenarios = []string{"tiny", "mixed", "shift", "leap", "slow", "save", "load", "streams", "streams-unread", "streams-large", "streams-missed"}
	chosen       = rig.SubsetFlag("cases", allScenarios, allScenarios)
	selectors    = rig.SubsetFlag("selectors", []string{"p90", "linear", "adaptive", "fixed"}, []string{"p90", "linear", "adaptive"})
	turnover     = flag.Float64("turnover", 1.5, "how many `times` over the 100-byte objects fill the cache")
	capacity     = int64(128 << 20)
)

func main() {
	flag.Var((*cli.Size)(&capacity), "capacity", "the proxy's capacity, a `size` of at least 96MiB")
	rig.Main(rig.Rig{Rounds: 1}, run)
}

func run(ctx context.Context, r *rig.Rig) error {
	// S3-FIFO refuses objects from a tenth of the capacity.
	if capacity < 12*largest || !(*turnover >= 1.5 && *turnover <= 1000) {
		return errors.New("-capacity must be at least 96MiB, and -turnover from 1.5 to 1000")
	}
	bound := capacity + capacity/4 + 64<<20
	table := rig.NewTable(
		fmt.Sprintf("Peak resident memory at a capacity of %s, against a bound of %s", cli.FormatSize(capacity), cli.FormatSize(bound)),
		"Load", "Selector", "Peak MiB", "Of the bound", "Cache full", "Objects", "Collector's share of CPU", "Note")
	defer table.Print()
	origin := r.StartOrigin(nil) // one for all, as a snapshot holds only for its own origin
	for _, name := range chosen.Chosen {
		rig.Logf("case %s", name)
		rounds, err := rig.Interleave(r.Rounds, selectors.Chosen, func(selector string) (o outcome, err error) {
			err = r.Scope(func() error {
				o, err = scenarios[name].run(ctx, newTrial(r, origin, name, selector))
				return err
			})
			return o, err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		for i, selector := range selectors.Chosen {
			// A bound is judged by the worst round.
			worst := slices.MaxFunc(rounds[i], func(a, b outcome) int { return int(a.peak - b.peak) })
			table.Add(scenarios[name].title, selector, rig.MiB(float64(worst.peak)), rig.Percent(float64(worst.peak)/float64(bound)),
				rig.Percent(worst.Bytes/float64(capacity)), rig.Fixed(worst.Objects, 0),
				rig.Percent(worst.CollectorSeconds/worst.cpu.Seconds()), worst.note)
		}
	}
	return nil
}

// trial is one scenario under one selector.
type trial struct {
	*rig.Rig
	name, selector string
	spec           rig.Spec
}

// outcome is the state of a proxy at the end of its load.
type outcome struct {
	rig.Metrics
	peak int64
	cpu  time.Duration
	note string
}

func newTrial(r *rig.Rig, origin *rig.Origin, scenario, selector string) trial {
	flags := []string{"--selector", selector}
	if selector == "fixed" {
		flags = append(flags, "--policy", "gdsf")
	}
	return trial{r, scenario + "-" + selector, selector, rig.Spec{Origin: origin, Capacity: capacity, Cores: r.BothCores, Flags: flags}}
}

func (t trial) start(ctx context.Context, flags ...string) (*rig.Cache, error) {
	spec := t.spec
	spec.Flags = slices.Concat(spec.Flags, flags)
	return t.Start(ctx, t.name, spec)
}

func observe(ctx context.Context, cache *rig.Cache) (o outcome, err error) {
	if o.Metrics, err = cache.Admin.Metrics(ctx); err != nil {
		return o, err
	}
	if o.cpu, err = cache.CPU(); err != nil {
		return o, err
	}
	_, o.peak, err = cache.Memory()
	return o, err
}
