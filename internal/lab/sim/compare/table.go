package compare

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

const reference = "lru"

// WriteTable writes the report for people: a table for each trace and capacity,
// with the best marked and set against LRU.
func (r *Report) WriteTable(w io.Writer) error {
	out := bufio.NewWriter(w)
	for i, g := range r.Groups {
		if i == 0 || g.Trace != r.Groups[i-1].Trace {
			fmt.Fprintf(out, "%s\n\n", g.describeTrace(r.Warmup))
		}
		fmt.Fprintln(out, g.describeCapacity())
		best := r.best(g)
		r.writeRows(out, g, best)
		if verdict := r.verdict(g, best); verdict != "" {
			fmt.Fprintf(out, "  %s\n", verdict)
		}
		fmt.Fprintln(out)
	}
	r.writeLegend(out)
	return out.Flush()
}

func (g Group) describeTrace(warmup int64) string {
	all := g.Rows[0].All
	text := fmt.Sprintf("%s: %s requests, %s", cli.Printable(g.Trace.Name), humanize.Comma(all.Requests), cli.FormatSize(all.Bytes))
	if warmup > 0 {
		text += fmt.Sprintf(", after a warm-up of %s", humanize.Comma(warmup))
	}
	if row := g.Rows[0]; row.WindowCount > 1 {
		text += fmt.Sprintf(", in windows of %s", humanize.Comma(row.Window))
	}
	if s := g.Summary; s.Objects > 0 {
		text += fmt.Sprintf("; %s objects, working set %s", humanize.Comma(s.Objects), cli.FormatSize(s.WorkingSet))
	}
	return text
}

func (g Group) describeCapacity() string {
	text := "Capacity " + cli.FormatSize(g.CapacityBytes)
	if g.Capacity.IsShare() {
		text += fmt.Sprintf(" (%s of the working set)", g.Capacity)
	}
	if g.DiskBytes > 0 {
		text += ", and a disk of " + cli.FormatSize(g.DiskBytes)
	}
	if t := g.Rows[0].Tally; t.Cacheable.Requests < t.All.Requests {
		text += fmt.Sprintf("; too large to cache: %s of the requests", humanize.Comma(t.All.Requests-t.Cacheable.Requests))
	}
	return text
}

// best returns the rows with the lowest cost. An offline reference cannot be
// deployed, so it competes only with its own kind.
func (r *Report) best(g Group) []Row {
	rows := slices.DeleteFunc(slices.Clone(g.Rows), func(row Row) bool { return row.Offline })
	if len(rows) == 0 {
		rows = slices.Clone(g.Rows)
	}
	lowest := r.cost(rows[0])
	for _, row := range rows {
		lowest = min(lowest, r.cost(row))
	}
	return slices.DeleteFunc(rows, func(row Row) bool { return r.cost(row) > lowest })
}

func (r *Report) cost(row Row) float64 { return row.Cacheable.Cost(r.Objective) }

type column struct {
	title string
	shown bool
	value func(Row) string
}

func (r *Report) columns(g Group) []column {
	ratio := func(value float64) string { return fmt.Sprintf("%.4f", value) }
	interval := func(i sim.Interval) string { return fmt.Sprintf("%.3f-%.3f", i.Low, i.High) }
	windowed := g.Rows[0].WindowCount > 1
	selectors := slices.ContainsFunc(g.Rows, func(row Row) bool { return sim.IsSelector(row.Policy) })
	return []column{
		{"omr", true, func(row Row) string { return ratio(row.Cacheable.OMR()) }},
		{"95% interval", windowed, func(row Row) string { return interval(row.OMRInterval) }},
		{"bmr", true, func(row Row) string { return ratio(row.Cacheable.BMR()) }},
		{"95% interval", windowed, func(row Row) string { return interval(row.BMRInterval) }},
		{"omr all", true, func(row Row) string { return ratio(row.All.OMR()) }},
		{"bmr all", true, func(row Row) string { return ratio(row.All.BMR()) }},
		{"cost", true, func(row Row) string { return ratio(r.cost(row)) }},
		{"worst 5%", windowed, func(row Row) string { return ratio(row.Tail) }},
		{"switches", selectors, func(row Row) string {
			if !sim.IsSelector(row.Policy) {
				return "-"
			}
			return humanize.Comma(int64(row.Switches))
		}},
		{"Mreq/s", true, func(row Row) string { return fmt.Sprintf("%.2f", row.RequestsPerSecond()/1e6) }},
		{"written", g.DiskBytes > 0, func(row Row) string { return cli.FormatSize(row.DiskWritten) }},
		{"expired", r.TTL > 0, func(row Row) string { return ratio(float64(row.All.Expired) / float64(row.All.Requests)) }},
		{"time all", g.hasOriginTimes(), func(row Row) string { return ratio(row.All.TMR()) }},
	}
}

func (r *Report) writeRows(w io.Writer, g Group, best []Row) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	columns := slices.DeleteFunc(r.columns(g), func(c column) bool { return !c.shown })
	fmt.Fprint(table, "  policy")
	for _, c := range columns {
		fmt.Fprint(table, "\t", c.title)
	}
	for _, row := range g.Rows {
		mark, name := " ", row.Policy
		if len(g.Rows) > 1 && hasPolicy(best, row.Policy) {
			mark = "*"
		}
		if row.Offline {
			name += " (offline)"
		}
		fmt.Fprintf(table, "\n%s %s", mark, name)
		for _, c := range columns {
			fmt.Fprint(table, "\t", c.value(row))
		}
	}
	fmt.Fprintln(table)
	table.Flush()
}

func hasPolicy(rows []Row, name string) bool {
	return slices.ContainsFunc(rows, func(row Row) bool { return row.Policy == name })
}

func (r *Report) verdict(g Group, best []Row) string {
	at := slices.IndexFunc(g.Rows, func(row Row) bool { return row.Policy == reference })
	switch {
	case g.Rows[0].Cacheable.Requests == 0:
		return "No object fits in this capacity."
	case len(g.Rows) == 1:
		return ""
	case len(best) == len(g.Rows):
		return "The policies are indistinguishable here, so none saves anything."
	case at < 0:
		return ""
	case hasPolicy(best, reference):
		return "LRU is the best here, so no other policy saves anything."
	}
	// Among equals, the one that also fetches least.
	winner := slices.MinFunc(best, func(a, b Row) int {
		return slices.Compare([]int64{a.All.Misses, a.All.MissedBytes}, []int64{b.All.Misses, b.All.MissedBytes})
	})
	lru := g.Rows[at].All
	savings := []string{
		saving(lru.Misses, winner.All.Misses, func(n int64) string {
			return humanize.Comma(n) + english.PluralWord(int(n), " origin request", "")
		}),
		saving(lru.MissedBytes, winner.All.MissedBytes, func(n int64) string { return cli.FormatSize(n) + " of origin bytes" }),
	}
	if g.hasOriginTimes() {
		savings = append(savings, saving(int64(1000*lru.MissedSeconds), int64(1000*winner.All.MissedSeconds), func(milliseconds int64) string {
			return humanize.CommafWithDigits(float64(milliseconds)/1000, 1) + " s of origin time"
		}))
	}
	return fmt.Sprintf("Against LRU, %s %s.", winner.Policy, english.WordSeries(savings, "and"))
}

func (g Group) hasOriginTimes() bool { return g.Rows[0].All.Seconds > 0 }

func saving(before, after int64, format func(int64) string) string {
	verb, change := "saves", before-after
	if change < 0 {
		verb, change = "adds", -change
	}
	return fmt.Sprintf("%s %s (%.1f%%)", verb, format(change), 100*float64(change)/float64(max(before, 1)))
}

func (g Group) hasUndecided() bool {
	return slices.ContainsFunc(g.Rows, func(row Row) bool { return row.Undecided })
}

func (r *Report) describeCost() string {
	if r.Objective.Goal == policy.OriginTime {
		return "the share of the origin's time that the misses take, among objects that fit"
	}
	return fmt.Sprintf("%.4g x omr + %.4g x bmr", 1-r.Objective.ByteWeight, r.Objective.ByteWeight)
}

func (r *Report) writeLegend(w io.Writer) {
	lines := []string{
		"omr, bmr: the share of requests and of bytes that missed, among objects that fit; all: among all objects.",
		fmt.Sprintf("cost: %s, as --objective sets it. * marks the best.", r.describeCost()),
	}
	if slices.ContainsFunc(r.Groups, func(g Group) bool { return g.Rows[0].WindowCount > 1 }) {
		lines = append(lines, "worst 5%: the mean cost of the worst windows. Intervals are bootstrapped over windows.")
	}
	if slices.ContainsFunc(r.Groups, func(g Group) bool { return g.Rows[0].WindowCount == 1 }) {
		lines = append(lines, "A trace of one window has no intervals and no worst windows; a smaller --window gives them.")
	}
	if slices.ContainsFunc(r.Groups, Group.hasUndecided) {
		lines = append(lines, "On a trace shorter than a window, p90 and linear ran only their starting expert; try a smaller --window, or --choose-once.")
	}
	if r.TTL > 0 {
		lines = append(lines, fmt.Sprintf("expired: the share of requests that found a stale copy, and count as misses. An object lives as long as the log says, or else %s.", r.TTL))
	} else if slices.ContainsFunc(r.Groups, func(g Group) bool { return g.Trace.Logged.Lifetimes > 0 }) {
		lines = append(lines, "Nothing expired. With --ttl the lifetimes in the log apply.")
	}
	if slices.ContainsFunc(r.Groups, func(g Group) bool { return g.Trace.Logged.WholeTimes }) {
		lines = append(lines, "The origin's time is a guess: the log has only each request's whole time.")
	}
	if slices.ContainsFunc(r.Groups, Group.hasOriginTimes) {
		lines = append(lines, "time all: the share of the origin's logged time that the misses take.")
	}
	fmt.Fprintln(w, strings.Join(lines, "\n"))
}
