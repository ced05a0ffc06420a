package proxycmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

const nodesAtOnce = 64

type purgeOptions struct {
	urls, prefixes, tags []string
	all, soft            bool

	nodes      []string
	expect     int
	configFile string
	tokenFile  string
	timeout    time.Duration
	resolver   admin.Resolver
}

// nodeResult is how one node, or one name that led to none, took the purges.
type nodeResult struct {
	name   string
	purged int
	err    error
}

func newPurge() *cobra.Command { return newPurgeWith(net.DefaultResolver) }

func newPurgeWith(resolver admin.Resolver) *cobra.Command {
	o := purgeOptions{resolver: resolver}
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
	flags.StringSliceVar(&o.nodes, "admin", nil, "the admin listeners, a `LIST` of HOST:PORT; a name stands for all its addresses (default: admin.listen, "+config.Default().Admin.Listen+")")
	flags.IntVar(&o.expect, "expect", 0, "fail unless at least `N` nodes confirm")
	flags.StringVar(&o.tokenFile, "token-file", "", "read the admin token from `FILE` (or set "+config.TokenVariable+")")
	flags.StringVarP(&o.configFile, "config", "c", "", "take the admin listener and the token from the proxy's `FILE`")
	flags.DurationVar(&o.timeout, "timeout", 30*time.Second, "how long each answer may take")
	return cmd
}

func (o purgeOptions) run(cmd *cobra.Command) error {
	purges, err := o.purges()
	if err != nil {
		return err
	}
	settings, err := o.adminSettings()
	if err != nil {
		return err
	}
	if !cmd.Flag("admin").Changed {
		o.nodes = []string{reachable(settings.Listen)}
	}
	names, err := o.parseNodes()
	if err != nil {
		return err
	}

	for _, purge := range purges {
		if text := purge.URL + purge.Prefix; strings.Contains(text, "*") {
			cmd.PrintErrf("warning: the * in %q is no wildcard; --prefix /images/ purges all that starts so\n", text)
		}
	}

	nodes, results := o.resolve(cmd.Context(), names)
	reached := make([]nodeResult, len(nodes))
	var group errgroup.Group
	group.SetLimit(nodesAtOnce)
	for i, node := range nodes {
		group.Go(func() error {
			reached[i] = o.send(cmd.Context(), node, settings.Token, purges)
			return nil
		})
	}
	_ = group.Wait() // One node's failure must not stop the others, so it is in its result.
	return o.report(cmd, append(reached, results...))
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

// adminSettings finds the listener and the token where the proxy itself would.
func (o purgeOptions) adminSettings() (config.Admin, error) {
	sources := config.Sources{File: o.configFile, Environment: os.Environ()}
	if o.tokenFile != "" {
		sources.Flags = []config.Flag{{Name: "--token-file", Path: "admin.token_file", Value: o.tokenFile}}
	}
	c, err := sources.Read()
	return c.Admin, err
}

// reachable turns an address that is listened on into one that can be dialled.
func reachable(listen string) string {
	if host, port, err := net.SplitHostPort(listen); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listen
}

func (o purgeOptions) parseNodes() ([]*url.URL, error) {
	if o.timeout <= 0 {
		return nil, cli.Usagef("--timeout must be more than zero")
	}
	var names []*url.URL
	for text := range strings.FieldsSeq(strings.Join(o.nodes, " ")) {
		name, err := admin.ParseNode(reachable(text))
		if err != nil {
			return nil, cli.Usagef("--admin: %w", err)
		}
		names = append(names, name)
	}
	if len(names) == 0 {
		return nil, cli.Usagef("--admin lists no node")
	}
	return names, nil
}

// resolve returns each node once, and a failed result for each name without any.
func (o purgeOptions) resolve(ctx context.Context, names []*url.URL) (nodes []admin.Node, failed []nodeResult) {
	seen := map[string]bool{}
	for _, name := range names {
		ctx, cancel := context.WithTimeout(ctx, o.timeout)
		found, err := admin.Resolve(ctx, o.resolver, name)
		cancel()
		if err != nil {
			failed = append(failed, nodeResult{name: name.Host, err: err})
		}
		for _, node := range found {
			if !seen[node.String()] {
				seen[node.String()] = true
				nodes = append(nodes, node)
			}
		}
	}
	return nodes, failed
}

func (o purgeOptions) send(ctx context.Context, node admin.Node, token string, purges []proxy.Purge) nodeResult {
	defer node.Close()
	result := nodeResult{name: node.String()}
	for _, purge := range purges {
		ctx, cancel := context.WithTimeout(ctx, o.timeout)
		purged, err := node.Purge(ctx, token, purge)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("no answer within %s", o.timeout)
		}
		if result.err = err; err != nil {
			break
		}
		result.purged += purged
	}
	return result
}

func (o purgeOptions) report(cmd *cobra.Command, results []nodeResult) error {
	var missed []string
	for _, r := range results {
		if r.err != nil {
			missed = append(missed, fmt.Sprintf("%s (%v)", r.name, r.err))
		} else {
			fmt.Fprintf(cmd.OutOrStdout(), "%s: purged %d\n", r.name, r.purged)
		}
	}
	if len(missed) > 0 {
		return fmt.Errorf("NOT PURGED on %d of %d nodes: %s", len(missed), len(results), strings.Join(missed, "; "))
	}
	if len(results) < o.expect {
		return fmt.Errorf("NOT PURGED everywhere: expected %d nodes, found %d", o.expect, len(results))
	}
	return nil
}
