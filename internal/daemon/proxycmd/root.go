// Package proxycmd holds the commands of the scion-proxy program, one a file.
package proxycmd

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// New returns the root command, which runs the proxy.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:   "scion-proxy",
		Short: "An HTTP cache that chooses its eviction policy from its traffic",
		Long: `An HTTP cache that chooses its eviction policy from its traffic.

A flag beats a SCION_* variable, which beats the file. Every setting outside
listeners, origins, routes and rules has a variable, such as SCION_ADMIN_LISTEN.
SIGHUP reloads the file. SIGTERM drains, saves the snapshot and exits.
SIGUSR2 upgrades in place: the program starts again and takes over.`,
		Example: `  scion-proxy --origin http://127.0.0.1:9000
  scion-proxy --domain example.com --origin http://127.0.0.1:9000
  scion-proxy --config config.yaml --capacity 2GiB --snapshot cache.snapshot`,
		Version:     cli.Version(),
		Args:        noArguments,
		Annotations: map[string]string{cli.OwnWarnings: ""},
		RunE: func(cmd *cobra.Command, _ []string) error {
			sources := settingSources(cmd)
			sources.Warnings = cli.RepeatedFlags(cmd)
			return markUsage(daemon.Run(cmd.Context(), sources))
		},
	}
	addSettingFlags(root)
	root.AddCommand(
		newCheck(),
		newDemo(),
		newExplain(),
		newPurge(),
		newReload(),
		newStatus(),
		newVersion(),
	)
	return root
}

// noArguments knows what people type who come from other servers.
func noArguments(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case strings.Contains(args[0], "://"):
		return cli.Usagef("unexpected argument %q; did you mean --origin %[1]s?", args[0])
	case isConfigFile(args[0]):
		return cli.Usagef("unexpected argument %q; did you mean --config %[1]s?", args[0])
	}
	return cli.NoArgs(cmd, args)
}

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:               "version",
		Short:             "Print the version",
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "scion-proxy %s (%s, %s/%s)\n", cli.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
