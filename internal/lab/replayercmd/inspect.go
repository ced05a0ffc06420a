package replayercmd

import (
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/inspect"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

type inspectFlags struct {
	input      traceFlags
	capacities sim.Capacities
	window     int
	format     string
}

func newInspect() *cobra.Command {
	f := inspectFlags{format: cli.FormatTable}
	cmd := &cobra.Command{
		Use:   "inspect TRACE...",
		Short: "Describe traces: sizes, reuse, fingerprint, and whether policies differ on them",
		Long: `Print each trace's diagnostics and its first window's fingerprint.

A trace is flagged as degenerate where its median size is zero, or where all the
experts, simulated at a capacity, miss alike.`,
		Example: "  replayer inspect access.log\n  replayer inspect traces/ --capacity 256MiB --format csv",
		Args:    needTraces,
		RunE:    f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(&f.capacities, "capacity", "cache sizes, in bytes (256MiB) or as shares of the working set")
	flags.IntVar(&f.window, "window", selector.DefaultWindow, "requests in the fingerprint")
	flags.Var(cli.Choice(&f.format, cli.FormatTable, cli.FormatCSV, cli.FormatJSON), "format", "the output's format")
	f.input.register(cmd, 0)
	return cmd
}

func (f *inspectFlags) run(cmd *cobra.Command, paths []string) error {
	if err := atLeast("window", int64(f.window), 1); err != nil {
		return err
	}
	traces, err := f.input.open(cmd, paths)
	if err != nil {
		return err
	}
	defer traces.Close()

	progress := cli.NewProgress(cmd.ErrOrStderr(), "inspecting", int64(len(traces)))
	diagnoses := make([]inspect.Diagnosis, len(traces))
	for i, t := range traces {
		if diagnoses[i], err = inspect.Diagnose(cmd.Context(), t, f.capacities.List(), f.window); err != nil {
			break
		}
		progress.Add(1)
	}
	progress.Done()
	switch {
	case err != nil:
		return err
	case f.format == cli.FormatTable:
		return inspect.WriteTable(cmd.OutOrStdout(), diagnoses)
	}
	return cli.WriteRecords(cmd.OutOrStdout(), f.format, inspect.Records(diagnoses))
}
