package replayercmd

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// traceFlags are the flags of every command that reads traces.
type traceFlags struct {
	options trace.Options
}

// register adds the reader's flags and --requests, whose default is given.
func (f *traceFlags) register(cmd *cobra.Command, requests int64) {
	flags, o := cmd.Flags(), &f.options
	flags.Int64Var(&o.Limit, "requests", requests, "use only the first `N` requests of a trace; 0 means all")
	flags.Var(cli.Choice(&o.Format, trace.Formats()...), "input-format",
		"read traces as this `FORMAT` instead of recognising it: "+strings.Join(trace.Formats(), ", "))
	flags.StringVar(&o.IDColumn, "id-column", "", "the `COLUMN` that names the object: a header, a position from 1, or a JSON field")
	flags.StringVar(&o.SizeColumn, "size-column", "", "the `COLUMN` of sizes in bytes")
	flags.StringVar(&o.TimeColumn, "time-column", "", "the `COLUMN` of times, or none")
	flags.Var(cli.Choice(&o.DateOrder, trace.DayFirst, trace.MonthFirst), "date-order", "how to read a date such as 01/02/2024")
	flags.IntSliceVar(&o.Statuses, "statuses", nil, "in a log, also count responses with a status in this `LIST`, such as 301,404")
}

// open opens files, folders and "-", and says on standard error what it left
// out of them. The caller closes the set.
func (f *traceFlags) open(cmd *cobra.Command, paths []string) (trace.Set, error) {
	if f.options.Limit < 0 {
		return nil, cli.Usagef("--requests: %d is negative; 0 means the whole trace", f.options.Limit)
	}
	for _, status := range f.options.Statuses {
		if status < 200 || status > 599 {
			return nil, cli.Usagef("--statuses: %d is not the status of a response", status)
		}
	}
	f.options.Stdin = cmd.InOrStdin()
	traces, err := trace.OpenAll(cmd.Context(), paths, f.options)
	if err != nil {
		return nil, err
	}
	for _, t := range traces {
		for _, note := range t.Notes {
			fmt.Fprintln(cmd.ErrOrStderr(), cli.Printable(t.Path+": "+note))
		}
		if len(t.Skipped) > 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), cli.Printable(t.Path+": "+t.Skipped.String()))
		}
	}
	return traces, nil
}

// openOne is open for a command that takes a single trace.
func (f *traceFlags) openOne(cmd *cobra.Command, path string) (*trace.Trace, error) {
	traces, err := f.open(cmd, []string{path})
	if err != nil {
		return nil, err
	}
	if len(traces) > 1 {
		traces.Close()
		return nil, cli.Usagef("%s holds %d traces, and %s takes one", path, len(traces), cmd.Name())
	}
	return traces[0], nil
}

// needTraces is the Args of a command that takes one or more traces.
func needTraces(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cli.Usagef("%s needs a trace: a file, a folder, or - for standard input", cmd.Name())
	}
	return nil
}

// atLeast returns a usage error if a flag's value is too small.
func atLeast(flag string, value, least int64) error {
	if value < least {
		return cli.Usagef("--%s: it must be at least %d, not %d", flag, least, value)
	}
	return nil
}
