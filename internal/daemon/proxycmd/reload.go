package proxycmd

import (
	"context"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func newReload() *cobra.Command {
	o := nodeOptions{resolver: net.DefaultResolver}
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have a running proxy read its settings again",
		Long: `Have a running proxy read its settings again, and report the outcome.

The proxy reads the file that it was started with; --config only says where
its admin listener is. A bad file is refused whole, and the exit code is 1.`,
		Example:           `  scion-proxy reload --config /etc/scion-proxy/config.yaml`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return runReload(cmd, o) },
	}
	o.addFlags(cmd)
	return cmd
}

func runReload(cmd *cobra.Command, o nodeOptions) error {
	results, err := askNodes(cmd, o, func(node admin.Node, token string) (admin.Reloaded, error) {
		ctx, cancel := context.WithTimeout(cmd.Context(), o.timeout)
		defer cancel()
		return node.Reload(ctx, token)
	})
	if err != nil {
		return err
	}
	for _, r := range results {
		if r.err != nil {
			continue
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s: reloaded\n", r.name)
		warnings := r.answer.Warnings
		if len(r.answer.NeedsRestart) > 0 {
			warnings = append(warnings, "these settings need a restart and keep their old values: "+strings.Join(r.answer.NeedsRestart, ", "))
		}
		for _, warning := range warnings {
			cmd.PrintErrf("warning: %s: %s\n", r.name, cli.Printable(warning))
		}
	}
	return failures("NOT RELOADED on", results)
}
