package replay

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// Report is a live result, with the simulator's beside it if there are any.
type Report struct {
	Trace       string `json:"trace"`
	Target      string `json:"target"`
	Concurrency int    `json:"concurrency"`
	Result
	Capacity  int64       `json:"capacity_bytes,omitempty"`
	Overhead  int64       `json:"overhead_bytes,omitempty"`
	Simulated []Simulated `json:"simulated,omitempty"`
}

// WriteJSON writes the report as one object.
func (r Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

// WriteTable writes the report for people to read.
func (r Report) WriteTable(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Trace\t%s\n", cli.Printable(r.Trace))
	fmt.Fprintf(table, "Target\t%s at concurrency %d\n", r.Target, r.Concurrency)
	fmt.Fprintf(table, "Requests\t%s in %.2f s, %s a second\n", humanize.Comma(r.Requests), r.Seconds, humanize.Comma(int64(r.RPS)))
	fmt.Fprintf(table, "Errors\t%s\n", humanize.Comma(r.Errors))
	fmt.Fprintf(table, "Checked\t%s\n", cli.FormatSize(r.Bytes))
	if r.Errors < r.Requests {
		fmt.Fprintf(table, "Latency\tp50 %.2f ms, p95 %.2f ms, p99 %.2f ms, longest %.2f ms\n", r.P50, r.P95, r.P99, r.Max)
	}
	if len(r.Simulated) > 0 {
		fmt.Fprintf(table, "Simulated\t%s, with %d bytes of overhead per entry\n", cli.FormatSize(r.Capacity), r.Overhead)
	}

	fmt.Fprint(table, "\nCache\tHit ratio\tByte hit ratio\tOrigin requests\tOrigin bytes\n")
	row := func(name string, hits, byteHits float64, requests, bytes int64) {
		fmt.Fprintf(table, "%s\t%9.4f\t%14.4f\t%15s\t%12s\n", name, hits, byteHits, humanize.Comma(requests), cli.FormatSize(bytes))
	}
	if r.Source == Unmeasured {
		fmt.Fprint(table, "live\tunknown\tunknown\tunknown\tunknown\n")
	} else {
		row("live", *r.HitRatio, *r.ByteHitRatio, *r.OriginRequests, *r.OriginBytes)
	}
	for _, s := range r.Simulated {
		row("simulated "+s.Policy, s.HitRatio, s.ByteHitRatio, s.OriginRequests, s.OriginBytes)
	}
	return table.Flush()
}

// Caveat says why the live hit ratio may not be what it seems, or is empty.
func (r Result) Caveat() string {
	switch {
	case r.Source == Unmeasured:
		return "the target's responses do not tell hits from misses; give --origin URL to count at the origin"
	case r.Errors == 0 && *r.OriginRequests == 0 && r.Source == FromOrigin:
		return "the origin saw no request: the cache was already warm, or has another origin"
	}
	return ""
}
