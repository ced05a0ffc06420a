package compare

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// Records yields one record for each run.
func (r *Report) Records() iter.Seq[cli.Record] {
	return func(yield func(cli.Record) bool) {
		for _, g := range r.Groups {
			for _, row := range g.Rows {
				record := append(g.identify(row), counts(row.Tally)...)
				record = append(record,
					cli.Int("switches", int64(row.Switches)),
					cli.Text("objective", r.Objective.String()),
					cli.Float("cost", row.Cacheable.Cost(r.Objective)),
					cli.Float("omr_worst5", row.TailOMR), cli.Float("bmr_worst5", row.TailBMR), cli.Float("cost_worst5", row.Tail),
					cli.Float("omr_low", row.OMRInterval.Low), cli.Float("omr_high", row.OMRInterval.High),
					cli.Float("bmr_low", row.BMRInterval.Low), cli.Float("bmr_high", row.BMRInterval.High),
					cli.Int("windows", int64(row.WindowCount)), cli.Int("window_requests", row.Window),
					cli.Int("requests_per_second", int64(row.RequestsPerSecond())),
				)
				record = append(record, expiryAndTime(row.All)...)
				if g.DiskBytes > 0 {
					record = append(record, cli.Int("disk_capacity_bytes", g.DiskBytes), cli.Int("disk_written_bytes", row.DiskWritten))
				}
				if !yield(record) {
					return
				}
			}
		}
	}
}

// WindowRecords yields one record for each window of each run.
func (r *Report) WindowRecords() iter.Seq[cli.Record] {
	return func(yield func(cli.Record) bool) {
		for _, g := range r.Groups {
			for _, row := range g.Rows {
				for i, window := range row.Windows {
					record := append(g.identify(row), cli.Int("window", int64(i+1)), cli.Int("first_request", r.Warmup+int64(i)*row.Window+1))
					record = append(record, counts(window)...)
					record = append(record, cli.Float("cost", window.Cacheable.Cost(r.Objective)))
					if !yield(append(record, expiryAndTime(window.All)...)) {
						return
					}
				}
			}
		}
	}
}

func (g Group) identify(row Row) cli.Record {
	return cli.Record{cli.Text("trace", g.Trace.Name), cli.Int("capacity_bytes", g.CapacityBytes), cli.Text("policy", row.Policy)}
}

// expiryAndTime come last, so that the columns before them keep their places.
func expiryAndTime(all sim.Counts) cli.Record {
	return cli.Record{
		cli.Int("expired", all.Expired), cli.Int("expired_bytes", all.ExpiredBytes),
		cli.Float("origin_seconds", all.Seconds), cli.Float("missed_seconds", all.MissedSeconds),
	}
}

func counts(t sim.Tally) cli.Record {
	return cli.Record{
		cli.Int("requests", t.All.Requests), cli.Int("misses", t.All.Misses),
		cli.Int("bytes", t.All.Bytes), cli.Int("missed_bytes", t.All.MissedBytes),
		cli.Float("omr", t.Cacheable.OMR()), cli.Float("bmr", t.Cacheable.BMR()),
		cli.Float("omr_all", t.All.OMR()), cli.Float("bmr_all", t.All.BMR()),
	}
}
