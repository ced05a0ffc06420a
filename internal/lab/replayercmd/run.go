package replayercmd

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

type runFlags struct {
	in             traceFlags
	config         replay.Config
	target, origin string
	capacity       sim.Capacity
	overhead       int64
	format         string
}

func newRun() *cobra.Command {
	f := runFlags{format: "table"}
	cmd := &cobra.Command{
		Use:   "run TRACE --target URL",
		Short: "Send a trace through a live cache and check every answer",
		Long: `Send a trace through a live cache and check every answer.

The target is any HTTP cache in front of the origin program. A hit is a request
that caused no origin request. The exit code is 1 if any request failed.`,
		Example: "  replayer run access.log --target http://127.0.0.1:8080 --origin http://127.0.0.1:9000 --capacity 256MiB",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 {
				return cli.Usagef("run takes one trace, and was given %d", len(args))
			}
			return needTraces(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.in.register(cmd, 20_000)
	flags := cmd.Flags()
	flags.StringVar(&f.target, "target", "", "the `URL` of the cache (required)")
	flags.StringVar(&f.origin, "origin", "", "read origin traffic from the counters of the origin at this `URL`")
	flags.IntVar(&f.config.Concurrency, "concurrency", 128, "keep `N` requests under way, each on its own connection")
	flags.DurationVar(&f.config.Timeout, "timeout", replay.DefaultTimeout, "fail a request after this long a silence")
	flags.Var(&f.capacity, "capacity", "also simulate every policy at this `SIZE`, or share of the working set")
	flags.Var((*cli.Size)(&f.overhead), "overhead", "add this `SIZE` to each simulated entry, as the proxy does")
	flags.Var(cli.Choice(&f.format, "table", "json"), "format", "how to print the result")
	return cmd
}

// resolve checks the flags and completes f.config.
func (f *runFlags) resolve() (err error) {
	switch {
	case f.target == "":
		return cli.Usagef("run needs --target URL, the cache to send requests to")
	case f.config.Concurrency < 1 || f.config.Concurrency > replay.MaxConcurrency:
		return cli.Usagef("--concurrency: %d is not from 1 to %d", f.config.Concurrency, replay.MaxConcurrency)
	case f.config.Timeout <= 0:
		return cli.Usagef("--timeout: %v is not above zero", f.config.Timeout)
	case f.overhead > trace.MaxSize:
		return cli.Usagef("--overhead: the most is %s", cli.FormatSize(trace.MaxSize))
	case f.overhead > 0 && f.capacity.String() == "":
		return cli.Usagef("--overhead applies to the simulation, which needs --capacity")
	}
	if f.config.Target, err = replay.ParseURL(f.target); err != nil {
		return cli.Usagef("--target: %w", err)
	}
	if f.origin != "" {
		if f.config.Origin, err = replay.ParseURL(f.origin); err != nil {
			return cli.Usagef("--origin: %w", err)
		}
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, path string) error {
	if err := f.resolve(); err != nil {
		return err
	}
	traces, err := f.in.open(cmd, []string{path})
	if err != nil {
		return err
	}
	defer traces.Close()
	t := traces[0]
	if len(traces) > 1 {
		t = trace.Splice(path, traces...).Head(f.in.options.Limit)
	}
	report, err := f.measure(cmd.Context(), t, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	write := report.WriteTable
	if f.format == "json" {
		write = report.WriteJSON
	}
	if err := write(cmd.OutOrStdout()); err != nil {
		return err
	}
	if caveat := report.Caveat(); caveat != "" {
		fmt.Fprintln(cmd.ErrOrStderr(), caveat)
	}
	return report.Err()
}

func (f *runFlags) measure(ctx context.Context, t *trace.Trace, stderr io.Writer) (replay.Report, error) {
	report := replay.Report{Trace: t.Name, Target: f.config.Target.String(), Concurrency: f.config.Concurrency, Overhead: f.overhead}
	summary, err := t.Summary(ctx)
	if err != nil {
		return report, err
	}
	if t, err = replay.FirstSizes(ctx, t); err != nil {
		return report, err
	}
	sending := cli.NewProgress(stderr, "replaying", summary.Requests)
	f.config.OnAnswer = func() { sending.Add(1) }
	report.Result, err = replay.Run(ctx, f.config, t)
	sending.Done()
	if err == nil && report.Requests != summary.Requests {
		err = fmt.Errorf("%s changed during the run", report.Trace)
	}
	if err != nil || f.capacity.String() == "" {
		return report, err
	}

	if report.Capacity, err = f.capacity.Bytes(ctx, t); err != nil {
		return report, err
	}
	contenders := replay.Contenders()
	simulating := cli.NewProgress(stderr, "simulating", summary.Requests*int64(len(contenders)))
	defer simulating.Done()
	job := sim.Job{Trace: t, Capacity: report.Capacity, Overhead: f.overhead, Progress: simulating.Add}
	report.Simulated, err = replay.Simulate(ctx, job, contenders)
	return report, err
}
