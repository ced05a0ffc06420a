package plan

import (
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
)

// measure is something that a cache saves the origin.
type measure int

const (
	requests measure = iota
	bytes
	originTime
	measures
)

// saved has, for each measure, the share that the origin is spared.
type saved [measures]float64

func savedBy(c sim.Counts) saved { return saved{1 - c.OMR(), 1 - c.BMR(), 1 - c.TMR()} }

func (s saved) minus(other saved) saved {
	for m := range measures {
		s[m] -= other[m]
	}
	return s
}

// point is what a cache of one size saves.
type point struct {
	size      int64
	ours, lru saved
	// The figures that come from a sample are marked.
	oursEstimated, lruEstimated bool
}

// curve is what caches of several sizes save on one trace.
type curve struct {
	// points ascend by size.
	points []point
	// ceiling is the run of a cache that holds everything.
	ceiling sim.Result
}

func (c curve) index(size int64) int {
	return slices.IndexFunc(c.points, func(at point) bool { return at.size == size })
}

// gap is what LRU falls short of the ceiling at a point.
func (c curve) gap(at point) saved { return savedBy(c.ceiling.All).minus(at.lru) }
