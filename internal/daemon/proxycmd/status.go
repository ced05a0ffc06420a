package proxycmd

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const missReasonsShown = 3

func newStatus() *cobra.Command {
	o, format := nodeOptions{resolver: net.DefaultResolver}, cli.FormatTable
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how a running proxy is doing",
		Long: `Show a running proxy's state, hit ratios, memory, policy and origins.

Counts run from the proxy's start. The exit code is 1 unless every node answers.`,
		Example: `  scion-proxy status
  scion-proxy status --admin cache1:8081,cache2:8081 --token-file token --format json`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, _ []string) error { return runStatus(cmd, o, format) },
	}
	o.addFlags(cmd)
	cmd.Flags().Var(cli.Choice(&format, cli.FormatTable, cli.FormatJSON), "format", "json prints /v1/status, one line for each node")
	return cmd
}

func runStatus(cmd *cobra.Command, o nodeOptions, format string) error {
	results, err := askNodes(cmd, o, func(node admin.Node, token string) (admin.Status, error) {
		ctx, cancel := context.WithTimeout(cmd.Context(), o.timeout)
		defer cancel()
		return node.Status(ctx, token)
	})
	if err != nil {
		return err
	}
	write := writeStatusTable
	if format == cli.FormatJSON {
		write = writeStatusJSON
	}
	for _, r := range results {
		if r.err != nil {
			continue
		}
		if err := write(cmd.OutOrStdout(), r.name, r.answer); err != nil {
			return err
		}
	}
	return failures("no status from", results)
}

func writeStatusJSON(out io.Writer, node string, s admin.Status) error {
	return json.NewEncoder(out).Encode(struct {
		Node string `json:"node"`
		admin.Status
	}{node, s})
}

func writeStatusTable(out io.Writer, node string, s admin.Status) error {
	table := tabwriter.NewWriter(out, 0, 0, 1, ' ', 0)
	row := func(name, text string) { fmt.Fprintf(table, "  %s:\t%s\n", name, cli.Printable(text)) }
	uptime := time.Duration(s.UptimeSeconds) * time.Second
	fmt.Fprintln(table, cli.Printable(fmt.Sprintf("%s: %s, version %s, process %d, up %s", node, s.State, s.Version, s.PID, uptime)))

	// The results that count towards each ratio, as in docs/metrics.md.
	hits := s.Requests["hit"] + s.Requests["collapsed"] + s.Requests["stale"]
	hitBytes := s.ResponseBytes["hit"] + s.ResponseBytes["collapsed"] + s.ResponseBytes["stale"] + s.ResponseBytes["revalidated"]
	row("requests", fmt.Sprintf("%d, of which %d failed", sum(s.Requests), s.Requests["error"]))
	row("connections", fmt.Sprint(s.Connections))
	row("hit ratio", fmt.Sprintf("%s of requests, %s of bytes", share(hits, sum(s.Requests)), share(hitBytes, sum(s.ResponseBytes))))
	row("misses", commonest(s.MissReasons))
	row("missed bytes", commonest(s.MissReasonBytes))
	row("memory", fmt.Sprintf("%s of %s", cli.FormatSize(s.Bytes), cli.FormatSize(s.CapacityBytes)))
	row("objects", fmt.Sprintf("%d stored, %d evicted", s.Objects, s.Evictions))
	if d := s.Disk; d != nil {
		row("disk", fmt.Sprintf("%s of %s, %d objects, %d hits", cli.FormatSize(d.Bytes), cli.FormatSize(d.CapacityBytes), d.Objects, d.Hits))
		if d.Fault != "" {
			row("disk fault", d.Fault)
		}
	}
	row("policy", fmt.Sprintf("%s, under the %s selector", s.Selector.Active, s.Selector.Mode))
	for _, o := range s.Origins {
		health := "up"
		if !o.Healthy {
			health = "DOWN"
		}
		row("origin", fmt.Sprintf("%s at %s is %s", o.Name, o.Address, health))
	}
	if s.CertificateExpiry != nil {
		row("certificates", describeExpiry(*s.CertificateExpiry))
	}
	if len(s.NeedsRestart) > 0 {
		row("needs a restart", strings.Join(s.NeedsRestart, ", "))
	}
	return table.Flush()
}

func describeExpiry(seconds int64) string {
	expiry := time.Unix(seconds, 0)
	switch {
	case seconds == 0:
		return "a domain has no certificate yet; the log says why"
	case expiry.Before(time.Now()):
		return "one EXPIRED on " + expiry.Format(time.DateOnly)
	}
	return "the first expires on " + expiry.Format(time.DateOnly)
}

func sum(counts map[string]uint64) (total uint64) {
	for _, n := range counts {
		total += n
	}
	return total
}

func share(part, whole uint64) string {
	if whole == 0 {
		return "none"
	}
	return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(whole))
}

// commonest words the largest counts as shares of all.
func commonest(counts map[string]uint64) string {
	names := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
	var shares []string
	for _, name := range names[:min(len(names), missReasonsShown)] {
		if counts[name] > 0 {
			shares = append(shares, name+" "+share(counts[name], sum(counts)))
		}
	}
	return cmp.Or(strings.Join(shares, ", "), "none")
}
