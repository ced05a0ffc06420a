package proxycmd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

type purgeOptions struct {
	urls, prefixes, tags []string
	all, soft            bool
	expect               int
	nodeOptions
}

func newPurge() *cobra.Command { return newPurgeWith(net.DefaultResolver) }

func newPurgeWith(resolver admin.Resolver) *cobra.Command {
	o := purgeOptions{nodeOptions: nodeOptions{resolver: resolver}}
	cmd := &cobra.Command{
		Use:   "purge [URL...]",
		Short: "Remove responses from one proxy or from many",
		Long: `Remove responses from one proxy or from many.

Write a URL or prefix as clients request it; it matches either scheme. A bare
path matches every host. The exit code is 1 unless every node confirms.`,
		Example: `  scion-proxy purge https://example.com/index.html
  scion-proxy purge --prefix /images/ --soft
  scion-proxy purge --tag product-42 --admin cache1:8081,cache2:8081 --token-file token`,
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			o.urls = append(o.urls, args...)
			return o.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&o.urls, "url", nil, "purge this `URL`, as an argument does")
	flags.StringArrayVar(&o.prefixes, "prefix", nil, "purge every URL that starts with `PREFIX`")
	flags.StringArrayVar(&o.tags, "tag", nil, "purge every response with this `TAG` in Surrogate-Key, Cache-Tag or Cache-Groups")
	flags.BoolVar(&o.all, "all", false, "purge everything")
	flags.BoolVar(&o.soft, "soft", false, "mark stale instead of removing")
	flags.IntVar(&o.expect, "expect", 0, "fail unless at least `N` nodes confirm")
	o.addFlags(cmd)
	return cmd
}

func (o purgeOptions) run(cmd *cobra.Command) error {
	purges, err := o.purges()
	if err != nil {
		return err
	}
	for _, purge := range purges {
		if text := purge.URL + purge.Prefix; strings.Contains(text, "*") {
			cmd.PrintErrf("warning: the * in %q is no wildcard; --prefix /images/ purges all that starts so\n", text)
		}
	}

	results, err := askNodes(cmd, o.nodeOptions, func(node admin.Node, token string) (admin.Purged, error) {
		return o.send(cmd.Context(), node, token, purges)
	})
	if err != nil {
		return err
	}
	return o.report(cmd, results)
}

func (o purgeOptions) purges() ([]proxy.Purge, error) {
	var purges []proxy.Purge
	for _, u := range o.urls {
		purges = append(purges, proxy.Purge{URL: u, Soft: o.soft})
	}
	for _, prefix := range o.prefixes {
		purges = append(purges, proxy.Purge{Prefix: prefix, Soft: o.soft})
	}
	for _, tag := range o.tags {
		purges = append(purges, proxy.Purge{Tag: tag, Soft: o.soft})
	}
	switch {
	case slices.Contains(purges, proxy.Purge{Soft: o.soft}):
		return nil, cli.Usagef("a URL, prefix or tag is empty")
	case o.all && len(purges) > 0:
		return nil, cli.Usagef("--all purges everything, so it takes no URL, prefix or tag")
	case o.all:
		return []proxy.Purge{{All: true, Soft: o.soft}}, nil
	case len(purges) == 0:
		return nil, cli.Usagef("say what to purge: a URL, --prefix, --tag or --all")
	}
	// The nodes would refuse it too, but only after the purges before it.
	for _, purge := range purges {
		if err := purge.Validate(); err != nil {
			return nil, cli.Usage(err)
		}
	}
	return purges, nil
}

// send returns the sum of a node's counts, and its last hint.
func (o purgeOptions) send(ctx context.Context, node admin.Node, token string, purges []proxy.Purge) (total admin.Purged, err error) {
	for _, purge := range purges {
		ctx, cancel := context.WithTimeout(ctx, o.timeout)
		purged, err := node.Purge(ctx, token, purge)
		cancel()
		if err != nil {
			return total, err
		}
		total.Entries += purged.Entries
		total.Hint = cmp.Or(purged.Hint, total.Hint)
	}
	return total, nil
}

func (o purgeOptions) report(cmd *cobra.Command, results []nodeResult[admin.Purged]) error {
	var hint string
	for _, r := range results {
		if r.err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "%s: purged %d\n", r.name, r.answer.Entries)
			hint = cmp.Or(hint, r.answer.Hint)
		}
	}
	if hint != "" {
		cmd.PrintErrln("hint:", cli.Printable(hint))
	}
	if err := failures("NOT PURGED on", results); err != nil {
		return err
	}
	if len(results) < o.expect {
		return fmt.Errorf("NOT PURGED everywhere: expected %d nodes, found %d", o.expect, len(results))
	}
	return nil
}
