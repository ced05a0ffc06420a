package proxycmd

import (
	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/demo"
)

func newDemo() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the cache choose its policy, beside LRU, in about ten seconds",
		Long: `Watch the cache choose its policy, beside LRU, in about ten seconds.

It starts an origin and three proxies on free loopback ports, and sends each the
same generated traffic, which moves from small objects to large ones. It reads
no file and no setting.`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options.Out, options.Progress = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return demo.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().BoolVar(&options.Serve, "serve", false, "keep the servers running afterwards, until interrupted")
	return cmd
}
