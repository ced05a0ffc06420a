package proxycmd

import (
	"context"
	"fmt"
	"net"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

func newExplain() *cobra.Command {
	o := nodeOptions{resolver: net.DefaultResolver}
	var headers []string
	cmd := &cobra.Command{
		Use:   "explain URL",
		Short: "Say what a running proxy holds for a URL, or why it gets no hit",
		Long: `Say what a running proxy holds for a URL: where, in which variants, for how long
and with which tags. If the last request for it was not stored, say why, and
which setting would change that.

Write the URL as clients request it. A bare path stands for every host. The
origin is not asked, so request the URL first.`,
		Example: `  scion-proxy explain https://example.com/page
  scion-proxy explain /page -H 'Accept-Encoding: gzip' -H 'Cookie: cart=1'`,
		Args:              cobra.ArbitraryArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 {
				return cli.Usagef("explain takes one URL, such as https://example.com/page")
			}
			return runExplain(cmd, o, admin.Question{URL: args[0], Headers: headers})
		},
	}
	o.addFlags(cmd)
	cmd.Flags().StringArrayVarP(&headers, "header", "H", nil, "a request header, as `'Name: value'`; may be repeated")
	return cmd
}

func runExplain(cmd *cobra.Command, o nodeOptions, question admin.Question) error {
	if _, err := question.Request(); err != nil {
		return cli.Usage(err)
	}
	results, err := askNodes(cmd, o, func(node admin.Node, token string) ([]proxy.Finding, error) {
		ctx, cancel := context.WithTimeout(cmd.Context(), o.timeout)
		defer cancel()
		return node.Explain(ctx, token, question)
	})
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 1, ' ', 0)
	for _, r := range results {
		if r.err == nil && len(results) > 1 {
			fmt.Fprintf(table, "== %s\n", r.name)
		}
		for _, finding := range r.answer {
			fmt.Fprintf(table, "%s:\t%s\n", cli.Printable(finding.Topic), cli.Printable(finding.Text))
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return failures("no explanation from", results)
}
