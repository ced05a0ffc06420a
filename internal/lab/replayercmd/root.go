// Package replayercmd holds the commands of the replayer program, one a file.
package replayercmd

import (
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// New returns the replayer's root command.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:   "replayer",
		Short: "Replay request traces through a cache, or simulate caches on them",
		Long: `Replay request traces through a cache, or simulate caches on them.

A TRACE is a file, a folder of files, or - for standard input. It may be an
access log (common, combined or JSON lines), CSV or TSV, "time id size" text or
oracleGeneral, and plain, gzip or zstd. The format is recognised by content.`,
		Version: cli.Version(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			cmd.SetOut(cmd.ErrOrStderr())
			if err := cmd.Help(); err != nil {
				return err
			}
			return cli.Usagef("name a command")
		},
	}
	root.AddCommand(newPlan(), newRun(), newSim(), newTrain(), newEval(), newInspect(), newConvert(), newGen())
	return root
}
