package replayercmd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	generatedRequests    = 100_000
	maxGeneratedRequests = 10_000_000
)

// corpusFlags are the flags that train and eval share.
type corpusFlags struct {
	traces     traceFlags
	generated  bool
	capacities sim.Capacities
	window     int
	holdOut    string
}

func (f *corpusFlags) register(cmd *cobra.Command, holdOut train.Unit) {
	f.traces.register(cmd, 0)
	f.holdOut = string(holdOut)
	flags := cmd.Flags()
	flags.BoolVar(&f.generated, "generated", false, "use twelve generated traces in place of TRACE")
	flags.Var(&f.capacities, "capacity", "a `LIST` of sizes, or of shares of each trace's working set")
	flags.IntVar(&f.window, "window", selector.DefaultWindow, "fingerprint windows of `N` requests")
	flags.Var(cli.Choice(&f.holdOut, string(train.ByTrace), string(train.BySource)), "hold-out",
		"leave out one trace at a time, or one source: the traces whose names agree up to the second hyphen")
}

func (f *corpusFlags) checkArgs(cmd *cobra.Command, args []string) error {
	switch limit := f.traces.options.Limit; {
	case f.window < 1:
		return cli.Usagef("--window: %d is not 1 or more", f.window)
	case !f.generated && len(args) == 0:
		return cli.Usagef("%s needs a trace (a file, a folder, or - for standard input) or --generated", cmd.Name())
	case f.generated && len(args) > 0:
		return cli.Usagef("give traces or --generated, not both")
	case f.generated && (limit < 0 || limit > maxGeneratedRequests):
		return cli.Usagef("--requests: a generated trace has from 1 to %d requests", maxGeneratedRequests)
	}
	return nil
}

func (f *corpusFlags) openCorpus(cmd *cobra.Command, args []string) (trace.Set, error) {
	if f.generated {
		return workload.Corpus(cmp.Or(f.traces.options.Limit, generatedRequests), 1), nil
	}
	return f.traces.open(cmd, args)
}

func (f *corpusFlags) lab(cmd *cobra.Command) train.Lab {
	return train.Lab{Window: f.window, Log: cmd.ErrOrStderr()}
}

func checkWritable(folder string) error {
	probe, err := os.CreateTemp(folder, ".replayer")
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write in the folder %s: %w", folder, pathErr.Err)
	} else if err != nil {
		return err
	}
	return cmp.Or(probe.Close(), os.Remove(probe.Name()))
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
