package proxycmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const nodesAtOnce = 64

// nodeOptions say which running proxies a command speaks to, and how.
type nodeOptions struct {
	nodes      []string
	configFile string
	tokenFile  string
	timeout    time.Duration
	resolver   admin.Resolver
}

func (o *nodeOptions) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.nodes, "admin", nil, "the admin listeners, a `LIST` of HOST:PORT; a name stands for all its addresses (default: admin.listen, "+config.Default().Admin.Listen+")")
	flags.StringVar(&o.tokenFile, "token-file", "", "read the admin token from `FILE` (or set "+config.TokenVariable+")")
	flags.StringVarP(&o.configFile, "config", "c", "", "take the admin listener and the token from the proxy's `FILE`")
	flags.DurationVar(&o.timeout, "timeout", 30*time.Second, "how long each answer may take")
}

// nodeResult is the answer of one node, or the failure of a name that led to none.
type nodeResult[T any] struct {
	name   string
	answer T
	err    error
}

// askNodes calls ask for every node. One node's failure does not stop the others.
func askNodes[T any](cmd *cobra.Command, o nodeOptions, ask func(node admin.Node, token string) (T, error)) ([]nodeResult[T], error) {
	settings, err := o.adminSettings()
	if err != nil {
		return nil, err
	}
	if !cmd.Flag("admin").Changed {
		o.nodes = []string{reachable(settings.Listen)}
	}
	names, err := o.parseNodes()
	if err != nil {
		return nil, err
	}
	nodes, unresolved := resolve[T](cmd.Context(), o, names)
	results := make([]nodeResult[T], len(nodes))
	var group errgroup.Group
	group.SetLimit(nodesAtOnce)
	for i, node := range nodes {
		group.Go(func() error {
			defer node.Close()
			answer, err := ask(node, settings.Token)
			if errors.Is(err, context.DeadlineExceeded) {
				err = fmt.Errorf("no answer within %s", o.timeout)
			} else if errors.Is(err, syscall.ECONNREFUSED) {
				err = errors.New("nothing listens there; start the proxy, or name its admin listener with --admin or --config")
			}
			results[i] = nodeResult[T]{node.String(), answer, err}
			return nil
		})
	}
	_ = group.Wait() // Each failure is in its result.
	return append(results, unresolved...), nil
}

// failures names the nodes that failed, after a headline such as "NOT PURGED on". It is nil if none did.
func failures[T any](headline string, results []nodeResult[T]) error {
	var failed []string
	for _, r := range results {
		if r.err != nil {
			failed = append(failed, fmt.Sprintf("%s (%v)", r.name, r.err))
		}
	}
	if len(failed) == 0 {
		return nil
	}
	return fmt.Errorf("%s %d of %d nodes: %s", headline, len(failed), len(results), strings.Join(failed, "; "))
}

// adminSettings finds the listener and the token where the proxy itself would.
func (o nodeOptions) adminSettings() (config.Admin, error) {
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

func (o nodeOptions) parseNodes() ([]*url.URL, error) {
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
func resolve[T any](ctx context.Context, o nodeOptions, names []*url.URL) (nodes []admin.Node, failed []nodeResult[T]) {
	seen := map[string]bool{}
	for _, name := range names {
		ctx, cancel := context.WithTimeout(ctx, o.timeout)
		found, err := admin.Resolve(ctx, o.resolver, name)
		cancel()
		if err != nil {
			failed = append(failed, nodeResult[T]{name: name.Host, err: err})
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
