package selector

import (
	"math"

	"github.com/scion-cache/scion-proxy/policy"
)

// Half of the budget goes to histories, and these shares of it to the banks.
// The caps keep a large budget from costing time: the work for a request
// grows with the sample, and so does the pause when it is halved.
const (
	rivalsShare, rivalsCap = 0.42, 16 << 20
	sizesShare, sizesCap   = 0.06, 3 << 19
	// Shadows that outgrow the processor's caches cost several times as much,
	// so the banks begin to sample at these sizes, whatever the budget.
	rivalsThrift, sizesThrift = 1 << 20, 128 << 10
)

// The shadows of the sizes bank.
const (
	halfSize = iota
	sameSize
	doubleSize
)

// shadows measure what other experts, and other capacities, would have done.
//
// A sample can hold more or less than its share of the traffic, most of all
// when one key is very hot. So every figure is the cache's own, which is
// exact, plus a difference in misses measured on the sample.
type shadows struct {
	// rivals run the contenders, and sizes one expert at three capacities.
	rivals, sizes bank
	contest       contest
	calendar      calendar
	balance       *balance
	// leaderSince is the cache's count of requests when the leader took over,
	// or else when the shadows started.
	leaderSince uint64

	// total and missed are the cache's own; missedInSample is its misses as
	// the rivals' sample estimates them.
	total, missed, missedInSample traffic
	saved, leadersSaved           traffic
}

func (r Request) traffic() traffic { return traffic{1, float64(max(r.Size, 0))} }

// visit is a request and what became of it in the cache.
type visit struct {
	Request
	hit bool
	// weight is the number of ordinary misses that a miss would be worth.
	weight float64
	// expired makes it a miss whoever holds the object.
	expired bool
	// tooLarge is set if no capacity would have it stored.
	tooLarge bool
}

func (s *shadows) observe(v visit) {
	request, lot := v.traffic(), lot(v.Key)
	miss := 1.0
	if v.hit {
		miss = 0
	}
	s.total.add(request, 1)
	s.missed.add(request, miss)
	if s.balance != nil {
		s.balance.missed.add(request, miss)
	}
	if v.tooLarge {
		return
	}
	s.sizes.observe(v, lot)
	if v.charge() > s.rivals.sample.capacity {
		return
	}
	weighed := traffic{v.weight, request.bytes}
	s.contest.total.add(weighed, 1)
	missed, weight := s.rivals.observe(v, lot)
	if weight == 0 {
		return
	}
	s.contest.record(weighed, missed, weight)
	s.missedInSample.add(request, weight*miss)
	s.saved.add(request, weight*(missed.of(baseline)-miss))
	if s.balance != nil {
		s.balance.saved.add(request, weight*(missed.of(baseline)-miss))
	}
	if s.contest.leader != noLeader {
		miss = missed.of(s.contest.leader)
	}
	s.leadersSaved.add(request, weight*(missed.of(baseline)-miss))
}

func (s *shadows) banks() [2]*bank { return [2]*bank{&s.rivals, &s.sizes} }

func (s *shadows) adopt(r policy.Resident) {
	s.rivals.adopt(r)
	s.sizes.adopt(r)
}

// clear empties the shadows and keeps their figures.
func (s *shadows) clear() {
	s.rivals.clear(1)
	s.sizes.clear(1)
}

func (s *shadows) measurements(budget int64) *Measurements {
	m := &Measurements{
		SavedRequests:         whole(s.saved.requests),
		SavedBytes:            whole(s.saved.bytes),
		AdaptiveSavedRequests: whole(s.leadersSaved.requests),
		AdaptiveSavedBytes:    whole(s.leadersSaved.bytes),
		SampleRate:            s.rivals.sample.rate,
		Budget:                budget,
	}
	if s.contest.leader != noLeader {
		m.Leader = contenders[s.contest.leader]
	}
	for i, rival := range s.rivals.shadows {
		objects, bytes := s.hitRatios(rival.missed, s.missedInSample)
		m.Shadows = append(m.Shadows, Shadow{
			Policy: rival.name, HitRatio: objects, ByteHitRatio: bytes, RecentCost: s.contest.shownCost(i),
		})
	}
	sizes := s.sizes.shadows
	m.HitRatio, _ = s.hitRatios(traffic{}, traffic{})
	m.HitRatioHalf, _ = s.hitRatios(sizes[halfSize].missed, sizes[sameSize].missed)
	m.HitRatioDouble, _ = s.hitRatios(sizes[doubleSize].missed, sizes[sameSize].missed)
	return m
}

// hitRatios returns the cache's own, had it missed these instead of those.
func (s *shadows) hitRatios(these, those traffic) (objects, bytes float64) {
	hits := s.total
	hits.add(s.missed, -1)
	hits.add(these, -1)
	hits.add(those, 1)
	clamp := func(x float64) float64 { return min(max(x, 0), 1) }
	return clamp(ratio(hits.requests, s.total.requests)), clamp(ratio(hits.bytes, s.total.bytes))
}

func whole(x float64) int64 { return int64(min(max(math.Round(x), -1<<62), 1<<62)) }
