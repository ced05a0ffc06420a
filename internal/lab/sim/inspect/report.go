package inspect

import (
	"bufio"
	"fmt"
	"io"
	"iter"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

// Records yields one record for each trace and capacity.
func Records(diagnoses []Diagnosis) iter.Seq[cli.Record] {
	return func(yield func(cli.Record) bool) {
		for _, d := range diagnoses {
			for _, at := range d.Capacities {
				if !yield(d.record(at)) {
					return
				}
			}
		}
	}
}

func (d Diagnosis) record(at AtCapacity) cli.Record {
	record := cli.Record{
		cli.Text("trace", d.Trace.Name), cli.Text("format", d.Trace.Format),
		cli.Int("capacity_bytes", at.Choice.Fingerprint.Capacity),
		cli.Int("skipped_lines", d.Trace.Skipped.Lines()),
	}
	record = append(record, d.Whole.fields("")...)
	record = append(record, d.Prefix.fields("prefix_")...)
	features := at.Choice.Fingerprint.Features()
	for i, name := range selector.FeatureNames() {
		record = append(record, cli.Float("fingerprint_"+name, features[i]))
	}
	return append(record,
		cli.Text("p90_choice", at.Choice.Expert),
		cli.Float("omr_min", at.LowestOMR), cli.Float("omr_max", at.HighestOMR),
		cli.Text("degenerate", d.Degenerate(at)), cli.Text("warnings", strings.Join(d.Warnings(), "; ")),
	)
}

func (s Statistics) fields(prefix string) cli.Record {
	return cli.Record{
		cli.Int(prefix+"requests", s.Requests), cli.Int(prefix+"objects", s.Objects),
		cli.Int(prefix+"bytes", s.Bytes), cli.Int(prefix+"working_set_bytes", s.WorkingSet),
		cli.Int(prefix+"p50_size", s.P50), cli.Int(prefix+"p90_size", s.P90),
		cli.Float(prefix+"mean_size", s.Mean()), cli.Int(prefix+"max_size", s.Max),
		cli.Float(prefix+"unique_ratio", s.Unique()),
		cli.Int(prefix+"empty_requests", s.Empty), cli.Int(prefix+"seconds", s.Seconds),
	}
}

// WriteTable writes the diagnoses for people.
func WriteTable(w io.Writer, diagnoses []Diagnosis) error {
	out := bufio.NewWriter(w)
	for i, d := range diagnoses {
		if i > 0 {
			fmt.Fprintln(out)
		}
		fmt.Fprintf(out, "%s (%s)\n\n", cli.Printable(d.Trace.Name), d.Trace.Format)
		table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
		d.writeStatistics(table)
		fmt.Fprintln(table)
		d.writeCapacities(table)
		table.Flush()
		for _, at := range d.Capacities {
			if reason := d.Degenerate(at); reason != "" {
				fmt.Fprintf(out, "  ! degenerate at %s: %s\n", at.Capacity, reason)
			}
		}
		for _, warning := range d.Warnings() {
			fmt.Fprintf(out, "  ! %s\n", warning)
		}
	}
	return out.Flush()
}

func exactSize(bytes int64) string {
	if bytes < 1024 {
		return cli.FormatSize(bytes)
	}
	return fmt.Sprintf("%s (%s)", humanize.Comma(bytes), cli.FormatSize(bytes))
}

func (d Diagnosis) writeStatistics(w io.Writer) {
	row := func(name string, value func(Statistics) string) {
		fmt.Fprintf(w, "  %s\t%s\t%s\n", name, value(d.Whole), value(d.Prefix))
	}
	fmt.Fprintln(w, "\twhole trace\tfirst window")
	row("requests", func(s Statistics) string { return humanize.Comma(s.Requests) })
	row("objects", func(s Statistics) string { return humanize.Comma(s.Objects) })
	row("unique ratio", func(s Statistics) string { return fmt.Sprintf("%.3f", s.Unique()) })
	row("bytes requested", func(s Statistics) string { return exactSize(s.Bytes) })
	row("working set", func(s Statistics) string { return exactSize(s.WorkingSet) })
	row("p50 size", func(s Statistics) string { return exactSize(s.P50) })
	row("p90 size", func(s Statistics) string { return exactSize(s.P90) })
	row("mean size", func(s Statistics) string { return exactSize(int64(s.Mean() + 0.5)) })
	row("largest size", func(s Statistics) string { return exactSize(s.Max) })
	row("time span", func(s Statistics) string {
		return fmt.Sprintf("%dd %02d:%02d:%02d", s.Seconds/86400, s.Seconds/3600%24, s.Seconds/60%60, s.Seconds%60)
	})
}

func (d Diagnosis) writeCapacities(w io.Writer) {
	row := func(name string, value func(AtCapacity) string) {
		fmt.Fprint(w, "  ", name)
		for _, at := range d.Capacities {
			fmt.Fprint(w, "\t", value(at))
		}
		fmt.Fprintln(w)
	}
	row("capacity", func(at AtCapacity) string {
		size := cli.FormatSize(at.Choice.Fingerprint.Capacity)
		if at.Capacity.IsShare() {
			return fmt.Sprintf("%s (%s)", size, at.Capacity)
		}
		return size
	})
	for i, name := range selector.FeatureNames() {
		row("fingerprint: "+name, func(at AtCapacity) string { return fmt.Sprintf("%.3f", at.Choice.Fingerprint.Features()[i]) })
	}
	row("SCION-P90 chooses", func(at AtCapacity) string { return at.Choice.Expert })
	row("omr range of the experts", func(at AtCapacity) string { return fmt.Sprintf("%.4f-%.4f", at.LowestOMR, at.HighestOMR) })
}
