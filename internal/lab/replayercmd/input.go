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
	flags.StringVar(&o.LogFormat, "log-format", "", "the log's `FORMAT`, as nginx's log_format or Apache's LogFormat gives it")
	flags.StringVar(&o.IDColumn, "id-column", "", "the `COLUMN` that names the object: a header, a position from 1, or a JSON field")
	flags.StringVar(&o.SizeColumn, "size-column", "", "the `COLUMN` of sizes in bytes")
	flags.StringVar(&o.TimeColumn, "time-column", "", "the `COLUMN` of times, or none")
	flags.Var(cli.Choice(&o.DateOrder, trace.DayFirst, trace.MonthFirst), "date-order", "how to read a date such as 01/02/2024")
	flags.IntSliceVar(&o.Statuses, "statuses", nil, "in a log, also count responses with a status in this `LIST`, such as 301,404")
}

// check refuses flags that make no sense, and returns the reader's options.
func (f *traceFlags) check(cmd *cobra.Command) (trace.Options, error) {
	o := f.options
	if o.Limit < 0 {
		return o, cli.Usagef("--requests: %d is negative; 0 means the whole trace", o.Limit)
	}
	for _, status := range o.Statuses {
		if status < 200 || status > 599 {
			return o, cli.Usagef("--statuses: %d is not the status of a response", status)
		}
	}
	if cmd.Flags().Changed("log-format") {
		if err := trace.CheckLogFormat(o.LogFormat); err != nil {
			return o, cli.Usagef("--log-format: %v", err)
		}
		if o.IDColumn+o.SizeColumn != "" || (o.Format != "" && o.Format != trace.AccessLog) {
			return o, cli.Usagef("--log-format names the fields itself; leave out --id-column, --size-column and --input-format")
		}
	}
	o.Stdin = cmd.InOrStdin()
	o.Ignored = func(path, reason string) { printNote(cmd, path, reason) }
	return o, nil
}

// open opens files, folders and "-", and says on standard error what it left
// out of them. The caller closes the set.
func (f *traceFlags) open(cmd *cobra.Command, paths []string) (trace.Set, error) {
	o, err := f.check(cmd)
	if err != nil {
		return nil, err
	}
	traces, err := trace.OpenAll(cmd.Context(), paths, o)
	if err != nil {
		return nil, err
	}
	for _, t := range traces {
		printNotes(cmd, t)
	}
	return traces, nil
}

// openJoined is open for a command that takes all its files as one trace, in the
// order of time. It shows its progress.
func (f *traceFlags) openJoined(cmd *cobra.Command, paths []string) (*trace.Trace, error) {
	o, err := f.check(cmd)
	if err != nil {
		return nil, err
	}
	const steps = 100
	var shown int64
	progress := cli.NewProgress(cmd.ErrOrStderr(), "reading", steps)
	o.Progress = func(read, total int64) {
		if step := read * steps / max(total, 1); step > shown {
			progress.Add(step - shown)
			shown = step
		}
	}
	t, err := trace.OpenJoined(cmd.Context(), paths, o)
	progress.Done()
	if err != nil {
		return nil, err
	}
	printNotes(cmd, t)
	return t, nil
}

func printNotes(cmd *cobra.Command, t *trace.Trace) {
	for _, note := range t.Notes {
		printNote(cmd, t.Path, note)
	}
	if len(t.Skipped) > 0 {
		printNote(cmd, t.Path, t.Skipped.String())
	}
}

func printNote(cmd *cobra.Command, path, note string) {
	fmt.Fprintln(cmd.ErrOrStderr(), cli.Printable(path+": "+note))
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
