package baseline

import (
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// The grid of scales runs from 16 bytes to 4 GiB in steps of four times.
const (
	adaptSizeSmallest = 1 << 4
	adaptSizeLargest  = 1 << 32
	adaptSizeStep     = 4
)

// adaptSize is LRU behind the filter of AdaptSize (Berger et al., NSDI 2017): a
// miss is admitted with probability exp(−size/scale). The scale is fixed, and
// chosen in hindsight from a grid.
type adaptSize struct {
	tiered
	scale  float64
	random *rand.Rand
}

func newAdaptSizeGrid(o Options) []policy.Policy {
	var grid []policy.Policy
	for scale := float64(adaptSizeSmallest); scale <= adaptSizeLargest; scale *= adaptSizeStep {
		p := &adaptSize{scale: scale, random: rand.New(rand.NewPCG(o.Seed, 0))}
		p.cache = newCache[tier](p, o)
		grid = append(grid, p)
	}
	return grid
}

func (p *adaptSize) hit(id container.ID) { p.move(id, lower) }

func (p *adaptSize) admit(key uint64, size int64) bool {
	return p.random.ExpFloat64()*p.scale > float64(size) && p.cache.admit(key, size)
}
