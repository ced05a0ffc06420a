package replayercmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/compare"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// allPolicies in --policy stands for every name.
const allPolicies = "all"

type simFlags struct {
	input      traceFlags
	capacities sim.Capacities
	policies   []string
	objective  string
	model      string
	format     string
	sliceSize  string
	roster     roster.Options
	plan       compare.Plan
}

func newSim() *cobra.Command {
	f := simFlags{format: cli.FormatTable}
	cmd := &cobra.Command{
		Use:   "sim TRACE...",
		Short: "Compare eviction policies on traces or access logs, offline",
		Long: `Simulate every policy at every capacity on every trace, from a cold start.

Policies: ` + strings.Join(roster.Names(), " "),
		Example: `  replayer sim access.log
  replayer sim traces/ --capacity 256MiB,10% --policy lru,gdsf,p90 --format csv
  zcat access.log.*.gz | replayer sim - --objective bmr`,
		Args: needTraces,
		RunE: f.run,
	}
	flags, job, config := cmd.Flags(), &f.plan.Settings, &f.roster.Selector
	flags.SortFlags = false
	flags.Var(&f.capacities, "capacity", "cache sizes, in bytes (256MiB) or as shares of the working set")
	flags.Var(&f.plan.DiskCapacity, "disk-capacity", "put a disk of this size, or share of the working set, below each cache")
	flags.StringVar(&f.sliceSize, "slice-size", "", "cut larger objects into slices of this `size`, or off (default 1MiB with a disk, otherwise off)")
	flags.StringSliceVar(&f.policies, "policy", nil, "a `LIST` of policies, baselines and selectors, or all (default LRU, the experts and p90)")
	flags.StringVar(&f.objective, "objective", "omr", "what to minimise: omr, bmr, cost:ALPHA, balanced or time")
	flags.Var(cli.Choice(&f.format, cli.FormatTable, cli.FormatCSV, cli.FormatJSON), "format", "the output's format")
	flags.BoolVar(&f.plan.KeepWindows, "per-window", false, "print a row for each window instead of each run")
	flags.IntVar(&config.Window, "window", selector.DefaultWindow, "requests in a window, for selectors and statistics; a model brings its own")
	flags.Int64Var(&job.Warmup, "warmup", 0, "run the first `N` requests without counting them")
	flags.Var((*cli.Size)(&job.Overhead), "overhead", "bytes added to each entry's charge, as the proxy does")
	registerTTL(cmd, &job.TTL)
	flags.StringVar(&f.model, "model", "", "the model `FILE` for linear and adaptive (default the built-in one for the objective)")
	flags.BoolVar(&f.roster.ChooseOnce, "choose-once", false, "the paper's protocol: p90 and linear choose from the first window, and that expert runs from the start")
	flags.BoolVar(&config.ColdSwitch, "cold-switches", false, "empty the cache when a selector changes expert")
	config.Threshold = selector.DefaultThreshold
	flags.Var((*cli.Size)(&config.Threshold), "threshold", "the p90 size from which p90 chooses GDSF")
	flags.IntVar(&config.MinStay, "min-stay", 1, "the least number of windows between switches")
	flags.Var((*cli.Size)(&config.ShadowBudget), "shadow-budget", "memory for adaptive's shadows (default as in the proxy)")
	flags.Uint64Var(&job.Seed, "seed", 0, "the seed of randomised policies")
	flags.IntVar(&f.plan.Workers, "jobs", 0, "runs at a time (default one for each core)")
	f.input.register(cmd, 0)
	return cmd
}

func (f *simFlags) run(cmd *cobra.Command, paths []string) (err error) {
	if err := f.check(); err != nil {
		return err
	}
	if f.plan.Settings.Objective, err = policy.ParseObjective(f.objective); err != nil {
		return cli.Usagef("--objective: %w", err)
	}
	if f.plan.Settings.SliceSize, err = f.parseSliceSize(); err != nil {
		return cli.Usagef("--slice-size: %w", err)
	}
	config := &f.roster.Selector
	if !cmd.Flags().Changed("window") {
		config.Window = 0
	}
	f.plan.Settings.Window = config.Window
	if f.model != "" {
		if config.Model, err = selector.LoadModel(f.model); err != nil {
			return err
		}
		f.plan.Settings.Window = cmp.Or(config.Window, config.Model.Window)
	}
	if f.plan.Contenders, err = f.contenders(cmd.Flags().Changed("policy")); err != nil {
		return cli.Usagef("--policy: %w", err)
	}
	traces, err := f.input.open(cmd, paths)
	if err != nil {
		return err
	}
	defer traces.Close()

	f.plan.Traces, f.plan.Capacities, f.plan.Progress = traces, f.capacities.List(), cmd.ErrOrStderr()
	report, err := f.plan.Run(cmd.Context())
	switch {
	case err != nil:
		return err
	case f.plan.KeepWindows:
		return cli.WriteRecords(cmd.OutOrStdout(), f.format, report.WindowRecords())
	case f.format == cli.FormatTable:
		return report.WriteTable(cmd.OutOrStdout())
	}
	return cli.WriteRecords(cmd.OutOrStdout(), f.format, report.Records())
}

func (f *simFlags) hasDisk() bool { return f.plan.DiskCapacity.String() != "" }

func (f *simFlags) parseSliceSize() (int64, error) {
	const least = 4 << 10
	switch {
	case f.sliceSize == "" && f.hasDisk():
		return sim.DefaultSliceSize, nil
	case f.sliceSize == "" || strings.EqualFold(f.sliceSize, "off"):
		return 0, nil
	}
	size, err := cli.ParseSize(f.sliceSize)
	if err == nil && size < least {
		return 0, fmt.Errorf("it must be at least %s, or off", cli.Size(least))
	}
	return size, err
}

func (f *simFlags) check() error {
	job, config := f.plan.Settings, f.roster.Selector
	switch {
	case job.Overhead > trace.MaxSize:
		return cli.Usagef("--overhead: it is over the limit of 1 PiB")
	case config.ShadowBudget != 0 && config.ShadowBudget < selector.MinShadowBudget:
		return cli.Usagef("--shadow-budget: it must be at least %s", cli.Size(selector.MinShadowBudget))
	}
	return cmp.Or(
		atLeast("window", int64(config.Window), 1),
		atLeast("threshold", config.Threshold, 1),
		atLeast("min-stay", int64(config.MinStay), 1),
		atLeast("warmup", job.Warmup, 0),
		atLeast("jobs", int64(f.plan.Workers), 0),
	)
}

// defaultPolicies includes the selector that the proxy would run under the same flags.
func (f *simFlags) defaultPolicies() []string {
	switch {
	case f.model != "":
		return append(roster.Default(), string(selector.Linear))
	case f.plan.Settings.Objective.Goal != "":
		return append(roster.Default(), string(selector.Adaptive))
	}
	return roster.Default()
}

func (f *simFlags) contenders(named bool) ([]sim.Contender, error) {
	names := f.policies
	switch {
	case !named:
		names = f.defaultPolicies()
	case len(names) == 0:
		return nil, cli.Usagef("the list is empty")
	case len(names) == 1 && strings.EqualFold(names[0], allPolicies):
		names = roster.Names()
	}
	var contenders []sim.Contender
	for _, name := range names {
		contender, err := roster.Contender(name, f.roster)
		if err != nil {
			return nil, err
		}
		if contender.Offline && (f.hasDisk() || f.plan.Settings.SliceSize > 0) {
			if len(f.policies) == len(names) {
				return nil, fmt.Errorf("%s cannot run with slices or a disk", contender.Name)
			}
			continue // "all" means all that can
		}
		if !slices.ContainsFunc(contenders, func(c sim.Contender) bool { return c.Name == contender.Name }) {
			contenders = append(contenders, contender)
		}
	}
	return contenders, nil
}
