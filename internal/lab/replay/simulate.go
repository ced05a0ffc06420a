package replay

import (
	"context"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// Simulated is what the simulator gives for one policy, over all requests.
type Simulated struct {
	Policy         string  `json:"policy"`
	HitRatio       float64 `json:"hit_ratio"`
	ByteHitRatio   float64 `json:"byte_hit_ratio"`
	OriginRequests int64   `json:"origin_requests"`
	OriginBytes    int64   `json:"origin_bytes"`
}

// Contenders returns every expert, and SCION-P90.
func Contenders() []sim.Contender {
	var contenders []sim.Contender
	for _, name := range policy.Names() {
		contenders = append(contenders, sim.Expert(name))
	}
	return append(contenders, sim.Selector(string(selector.P90), selector.Config{Mode: selector.P90}))
}

// Simulate runs job once for each contender.
func Simulate(ctx context.Context, job sim.Job, contenders []sim.Contender) ([]Simulated, error) {
	job.MaxWindows = 2 // only the totals are read
	jobs := make([]sim.Job, len(contenders))
	for i, contender := range contenders {
		jobs[i] = job
		jobs[i].Contender = contender
	}
	results, err := sim.RunAll(ctx, jobs)
	if err != nil {
		return nil, err
	}
	rows := make([]Simulated, len(results))
	for i, result := range results {
		all := result.All
		rows[i] = Simulated{
			Policy:   contenders[i].Name,
			HitRatio: 1 - all.OMR(), ByteHitRatio: 1 - all.BMR(),
			OriginRequests: all.Misses, OriginBytes: all.MissedBytes,
		}
	}
	return rows, nil
}
