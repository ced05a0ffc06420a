package replayercmd

import (
	"fmt"
	"os"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func newConvert() *cobra.Command {
	var input traceFlags
	var output traceOutput
	cmd := &cobra.Command{
		Use:     "convert TRACE --out FILE",
		Short:   "Write a trace or an access log as oracleGeneral, which libCacheSim reads",
		Example: "  replayer convert access.log --out access.oracleGeneral.zst",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 {
				return cli.Usagef("convert takes one trace, and the file to write after --out")
			}
			return needTraces(cmd, args)
		},
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := output.check(cmd, paths); err != nil {
				return err
			}
			t, err := input.openOne(cmd, paths[0])
			if err != nil {
				return err
			}
			defer t.Close()
			return output.write(cmd, t)
		},
	}
	output.register(cmd)
	input.register(cmd, 0)
	return cmd
}

// traceOutput is the --out flag of a command that writes a trace.
type traceOutput struct {
	path string
}

func (o *traceOutput) register(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&o.path, "out", "o", "", "the `FILE` to write, compressed if it ends in .zst or .gz, or - for standard output")
}

// check comes before the work, so that a mistake costs neither time nor an input.
func (o *traceOutput) check(cmd *cobra.Command, inputs []string) error {
	switch {
	case o.path == "":
		return cli.Usagef("%s needs --out FILE, or --out - for standard output", cmd.Name())
	case o.path == "-" && cli.IsTerminal(cmd.OutOrStdout()):
		return cli.Usagef("--out -: oracleGeneral is binary, and standard output is a terminal")
	}
	target, err := os.Stat(o.path)
	if err != nil {
		return nil // a new file; writing reports anything else
	}
	for _, input := range inputs {
		if source, err := os.Stat(input); err == nil && os.SameFile(source, target) {
			return cli.Usagef("--out: %s is also the input", o.path)
		}
	}
	return nil
}

func (o *traceOutput) write(cmd *cobra.Command, t *trace.Trace) error {
	if o.path == "-" {
		_, err := t.Write(cmd.Context(), cmd.OutOrStdout())
		return err
	}
	requests, err := t.Save(cmd.Context(), o.path)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "wrote %s requests to %s\n", humanize.Comma(requests), cli.Printable(o.path))
	return nil
}
