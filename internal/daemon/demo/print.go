package demo

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

func printIntroduction(w io.Writer) {
	fmt.Fprintf(w, `Three live proxies of %s each get the same generated traffic, on loopback.
  LRU        always evicts the least recently used object
  SCION-P90  (the default) picks a policy from the object sizes, here every %s requests
  adaptive   tries the policies on keys and sizes alone, and follows the best
`, cli.FormatSize(capacity), humanize.Comma(window))
}

func printPhase(w io.Writer, index int, p phase) {
	fmt.Fprintf(w, "\nPhase %d: %s requests for %s, %s to %s\n",
		index+1, humanize.Comma(p.requests), p.name, cli.FormatSize(p.objects.MinSize), cli.FormatSize(p.objects.MaxSize))
}

// printProgress shows the phase that c has just ended.
func printProgress(w io.Writer, c *contender) {
	status := c.daemon.Proxy().Status()
	fmt.Fprintf(w, "  %-10s hit ratio %.3f, now on %s\n", c.name, *c.results[len(c.results)-1].HitRatio, status.Selector.Active)
	for _, s := range status.Switches[c.switchesShown:] {
		fmt.Fprintf(w, "    switch %s -> %s: %s\n", s.From, s.To, s.Reason)
	}
	c.switchesShown = len(status.Switches)
}

// totals returns what clients asked for, and what the origin had to send.
func (c *contender) totals() (asked, fetched origin.Stats) {
	for _, r := range c.results {
		asked.Requests += r.Requests
		asked.Bytes += r.Bytes
		fetched.Requests += *r.OriginRequests
		fetched.Bytes += *r.OriginBytes
	}
	return asked, fetched
}

func printTotals(w io.Writer, contenders []*contender) error {
	_, baseline := contenders[0].totals()
	fmt.Fprint(w, "\nBoth phases, counted at the origin, with every body checked:\n")
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "  Cache\tHit ratio\tOrigin requests\tOrigin bytes\n")
	for i, c := range contenders {
		asked, fetched := c.totals()
		against := func(ours, theirs int64) string {
			if i == 0 {
				return ""
			}
			return fmt.Sprintf(" (%+.1f%%)", 100*(float64(ours)/float64(theirs)-1))
		}
		fmt.Fprintf(table, "  %s\t%.3f\t%s\t%s\n", c.name, 1-float64(fetched.Requests)/float64(asked.Requests),
			humanize.Comma(fetched.Requests)+against(fetched.Requests, baseline.Requests),
			cli.FormatSize(fetched.Bytes)+against(fetched.Bytes, baseline.Bytes))
	}
	fmt.Fprint(table, "Percentages are against LRU. These proxies aim to save requests; to save\nbytes as well, use --objective balanced.\n")
	return table.Flush()
}

func printNextSteps(w io.Writer) {
	fmt.Fprint(w, `
Next:
  scion-proxy demo --serve                    keep these running, with status pages
  scion-proxy --origin https://your.site      cache your own site on 127.0.0.1:8080
`)
}

func printAddresses(w io.Writer, originURL string, contenders []*contender) {
	fmt.Fprint(w, "\nStill running:\n")
	for _, c := range contenders {
		fmt.Fprintf(w, "  %-10s %s   status page %s/\n", c.name, c.daemon.URL(), c.daemon.AdminURL())
	}
	fmt.Fprintf(w, "  %-10s %s\n", "origin", originURL)
	fmt.Fprintf(w, "\nRun this twice, and watch Cache-Status:\n  curl -s -o /dev/null -D - '%s/obj/hello?size=1000'\n", contenders[1].daemon.URL())
	fmt.Fprint(w, "Press Ctrl-C to stop.\n")
}
