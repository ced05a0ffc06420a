package replayercmd

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const spliceCommand = "splice"

func newGen() *cobra.Command {
	var output traceOutput
	var options workload.Options
	names := append(workload.Names(), spliceCommand)
	cmd := &cobra.Command{
		Use:   "gen WORKLOAD --out FILE",
		Short: "Generate one of the paper's stress workloads, or splice traces",
		Long: `Generate one of the paper's stress workloads as oracleGeneral. The same seed
gives the same file.

  hotspot-large   Zipf 1.1 over objects of 1 to 4 MiB
  hotspot-small   Zipf 1.1 over objects of 2 to 8 KiB
  churn           95% of requests are for new objects, of 16 to 256 KiB
  regime-switch   ten phases: hotspot-large, then uniform over objects of 8 to 32 KiB, in turn`,
		Example:   "  replayer gen hotspot-small --seed 7 --out hotspot.oracleGeneral.zst",
		ValidArgs: workload.Names(),
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return cli.Usagef("gen takes one of: %s", strings.Join(names, ", "))
			}
			_, err := cli.Match("workload", args[0], names)
			return err
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := atLeast("requests", options.Requests, 1); err != nil {
				return err
			}
			t, err := workload.Stress(args[0], options)
			if err != nil {
				return cli.Usage(err)
			}
			if err := output.check(cmd, nil); err != nil {
				return err
			}
			return output.write(cmd, t)
		},
	}
	output.register(cmd)
	cmd.Flags().Int64Var(&options.Requests, "requests", workload.DefaultRequests, "the number of requests")
	cmd.Flags().IntVar(&options.Objects, "objects", 0, "the number of objects to draw from (default one for each request, up to a million)")
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "the seed")
	cmd.AddCommand(newSplice())
	return cmd
}

func newSplice() *cobra.Command {
	var input traceFlags
	var output traceOutput
	cmd := &cobra.Command{
		Use:     spliceCommand + " TRACE... --out FILE",
		Short:   "Join traces end to end, with their objects kept apart",
		Example: "  replayer gen splice api.log video.log api.log --requests 100000 --out shifts.oracleGeneral",
		Args:    needTraces,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if err := output.check(cmd, paths); err != nil {
				return err
			}
			parts, err := input.open(cmd, paths)
			if err != nil {
				return err
			}
			defer parts.Close()
			return output.write(cmd, trace.Splice(spliceCommand, parts...))
		},
	}
	output.register(cmd)
	input.register(cmd, 0)
	return cmd
}
