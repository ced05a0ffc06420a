package baseline

import (
	"cmp"
	"iter"
	"slices"

	"github.com/scion-cache/scion-proxy/policy"
)

// pfooL (Berger et al., SIGMETRICS 2018) bounds the objective from below. It
// may spend capacity × trace length on keeping objects between requests, at
// any time, and buys the hits that are cheapest for what they save.
//
// It is no cache: it holds nothing, and Hit answers from the plan.
type pfooL struct {
	hits     []bool
	position int
}

func newPFOOL(o Options) policy.Policy {
	requests := o.Future.requests
	var count, bytes float64
	for _, r := range requests {
		if r.held <= o.Capacity {
			count++
			bytes += float64(r.held)
		}
	}
	cost := func(i int) float64 { return float64(requests[i].held) * float64(requests[i].next-int64(i)) }

	type gap struct {
		price float64
		start int
	}
	var gaps []gap
	for i, r := range requests {
		if r.next != never && r.held <= o.Capacity {
			gaps = append(gaps, gap{price: cost(i) / o.Objective.Cost(1/count, float64(r.held)/bytes), start: i})
		}
	}
	slices.SortFunc(gaps, func(a, b gap) int {
		if a.price != b.price {
			return cmp.Compare(a.price, b.price)
		}
		return a.start - b.start
	})

	p := &pfooL{hits: make([]bool, len(requests))}
	budget := float64(o.Capacity) * float64(len(requests))
	for _, g := range gaps {
		p.hits[requests[g.start].next] = true
		if budget -= cost(g.start); budget <= 0 {
			break
		}
	}
	return p
}

func (p *pfooL) Hit(uint64, int64) bool {
	p.position++
	return p.position <= len(p.hits) && p.hits[p.position-1]
}

func (*pfooL) Admit(_ uint64, _ int64, victims []uint64) ([]uint64, bool) { return victims, false }

func (*pfooL) Resize(_ int64, victims []uint64) []uint64 { return victims }

func (*pfooL) Residents() iter.Seq[policy.Resident] { return func(func(policy.Resident) bool) {} }

func (*pfooL) Contains(uint64) bool  { return false }
func (*pfooL) Remove(uint64) bool    { return false }
func (*pfooL) Adopt(policy.Resident) {}
func (*pfooL) Len() int              { return 0 }
func (*pfooL) Used() int64           { return 0 }
