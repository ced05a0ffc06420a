package replayercmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/eval"
	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// defaultBaselineRequests bounds the time of the learned baselines and the
// memory of the offline ones.
const defaultBaselineRequests = 1_000_000

type evalFlags struct {
	corpusFlags
	options eval.Options
	out     string
}

func newEval() *cobra.Command {
	var f evalFlags
	cmd := &cobra.Command{
		Use:   "eval TRACE... --out FOLDER",
		Short: "Compare every policy and selector on traces, in an HTML report",
		Long: `Compare every policy and selector on traces, in an HTML report.

The folder gets report.html, which needs no other file, and a CSV file for each
table. The report opens with what to run and what that saves against LRU, and
goes on to the paper's studies. One log is enough for the advice; the studies
that train models need three traces.`,
		Example: `  replayer eval access.log --capacity 256MiB,1GiB --out report
  replayer eval --generated --out report`,
		Args: f.checkArgs,
		RunE: f.run,
	}
	f.register(cmd, train.BySource)
	flags := cmd.Flags()
	flags.StringVar(&f.out, "out", "", "write the report in `FOLDER`, which is made if need be")
	flags.Int64Var(&f.options.BaselineRequests, "baseline-requests", defaultBaselineRequests,
		"compare with the classic, learned and offline baselines on the first `N` requests of a trace; 0 means all")
	flags.Int64Var(&f.options.StressRequests, "stress-requests", 0,
		"give each stress test `N` requests (default: as many as the traces have, from 100,000 to a million)")
	return cmd
}

func (f *evalFlags) run(cmd *cobra.Command, args []string) error {
	o := f.options
	switch {
	case f.out == "":
		return cli.Usagef("eval needs --out FOLDER, where it writes the report")
	case o.BaselineRequests < 0:
		return cli.Usagef("--baseline-requests: %d is negative; 0 means whole traces", o.BaselineRequests)
	case o.StressRequests < 0 || o.StressRequests > maxGeneratedRequests:
		return cli.Usagef("--stress-requests: a generated trace has from 1 to %d requests", maxGeneratedRequests)
	}
	traces, err := f.openCorpus(cmd, args)
	if err != nil {
		return err
	}
	defer traces.Close()
	if err := prepareReportFolder(f.out, traces); err != nil {
		return fmt.Errorf("--out: %s: %w", f.out, err)
	}
	o.Capacities, o.HoldOut, o.Generated = f.capacities.List(), train.Unit(f.holdOut), f.generated
	evaluation, err := eval.Run(cmd.Context(), f.lab(cmd), traces, o)
	if err != nil {
		return err
	}
	if err := evaluation.Report.Write(f.out); err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\nWrote %s\n", evaluation.Headline, cli.Printable(filepath.Join(f.out, report.PageName)))
	return err
}

// prepareReportFolder finds before the simulations what would fail after them.
func prepareReportFolder(folder string, traces trace.Set) error {
	if pathErr, ok := errors.AsType[*fs.PathError](os.MkdirAll(folder, 0o777)); ok {
		return pathErr.Err
	}
	// The report's tables could replace a trace that has the name of one.
	for _, t := range traces {
		if filepath.Ext(t.Path) == ".csv" && sameFile(filepath.Dir(t.Path), folder) {
			return fmt.Errorf("it holds the trace %s; choose another folder for the report's CSV files", filepath.Base(t.Path))
		}
	}
	return checkWritable(folder)
}
