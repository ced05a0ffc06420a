package policytest_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

// audit drives a policy beside a plain record of what it must hold.
type audit struct {
	t        *testing.T
	seed     uint64
	policy   policy.Policy
	capacity int64
	// residents are in order of recency.
	residents []policy.Resident
}

func (a *audit) require(ok bool, format string, args ...any) {
	if !ok {
		a.t.Helper()
		a.t.Fatalf("seed %d: "+format, append([]any{a.seed}, args...)...)
	}
}

func (a *audit) take(key uint64) (policy.Resident, bool) {
	i := slices.IndexFunc(a.residents, func(r policy.Resident) bool { return r.Key == key })
	if i < 0 {
		return policy.Resident{}, false
	}
	r := a.residents[i]
	a.residents = slices.Delete(a.residents, i, i+1)
	return r, true
}

// earlier is a victim that the caller already had in its slice.
const earlier = 0xE

func (a *audit) evicted(victims []uint64) {
	a.require(len(victims) > 0 && victims[0] == earlier, "victims %v were not appended", victims)
	for _, victim := range victims[1:] {
		_, resident := a.take(victim)
		a.require(resident, "victim %d was not resident", victim)
		a.require(!a.policy.Contains(victim), "victim %d is still there", victim)
	}
}

func (a *audit) request(r policytest.Request, admit bool) {
	was, resident := a.take(r.Key)
	a.require(a.policy.Contains(r.Key) == resident, "Contains(%d) is not %t", r.Key, resident)
	a.require(a.policy.Hit(r.Key, r.Size) == resident, "Hit(%d) is not %t", r.Key, resident)
	if resident {
		was.Hits++
		a.residents = append(a.residents, was)
		return
	}
	if !admit {
		return
	}
	victims, admitted := a.policy.Admit(r.Key, r.Size, []uint64{earlier})
	a.require(r.Size <= a.capacity || !admitted && len(victims) == 1,
		"%d bytes, in a cache of %d: admitted %t, victims %v", r.Size, a.capacity, admitted, victims[1:])
	a.evicted(victims)
	a.require(a.policy.Contains(r.Key) == admitted, "Admit(%d) wrongly said %t", r.Key, admitted)
	if admitted {
		a.residents = append(a.residents, policy.Resident{Key: r.Key, Size: max(r.Size, 1)})
	}
}

func (a *audit) remove(key uint64) {
	_, resident := a.take(key)
	a.require(a.policy.Remove(key) == resident, "Remove(%d) is not %t", key, resident)
	a.require(!a.policy.Contains(key), "%d is there after its removal", key)
}

func (a *audit) resize(capacity int64) {
	fitted := a.policy.Used() <= capacity
	victims := a.policy.Resize(capacity, []uint64{earlier})
	a.require(!fitted || len(victims) == 1, "a capacity that had room evicted %v", victims[1:])
	a.capacity = capacity
	a.evicted(victims)
}

func (a *audit) handOver(successor policy.Policy) {
	for r := range a.policy.Residents() {
		successor.Adopt(r)
	}
	a.policy = successor
	a.checkResidents()
}

func (a *audit) checkTotals() {
	room := a.capacity
	for _, r := range a.residents {
		room -= r.Size
		a.require(room >= 0, "over the capacity of %d", a.capacity)
	}
	a.require(a.policy.Used() == a.capacity-room, "Used is %d, want %d", a.policy.Used(), a.capacity-room)
	a.require(a.policy.Len() == len(a.residents), "Len is %d, want %d", a.policy.Len(), len(a.residents))
}

func (a *audit) checkResidents() {
	got := slices.Collect(a.policy.Residents())
	a.require(slices.Equal(got, a.residents), "Residents are\n%v, want\n%v", got, a.residents)
	for range a.policy.Residents() {
		break
	}
}

// awkwardRequests mixes small objects with empty, huge and changing ones.
func awkwardRequests(random *rand.Rand, capacity int64) []policytest.Request {
	requests := make([]policytest.Request, 200+random.IntN(1500))
	keys, typical := 2+random.Uint64N(300), 1+capacity>>random.IntN(8)/2
	for i := range requests {
		key := random.Uint64N(1 + random.Uint64N(keys))
		size := 1 + int64(key*0x9E3779B97F4A7C15>>1)%typical
		if random.IntN(25) == 0 {
			edges := []int64{0, 1, capacity / 100, capacity / 10, capacity / 4, capacity - capacity/100, capacity, capacity + 1, math.MaxInt64}
			size = edges[random.IntN(len(edges))]
		}
		// Keys 0 and 2^64−1 are keys like any other.
		requests[i] = policytest.Request{Key: key - 1, Size: size}
	}
	return requests
}

func TestBookkeeping(t *testing.T) {
	capacities := []int64{0, 1, 7, 100, 1000, 65_537, 1 << 40, 1 << 60}
	seeds := uint64(48)
	if testing.Short() {
		seeds = 8
	}
	forEachCache(t, func(t *testing.T, name string) {
		for seed := range seeds {
			random := rand.New(rand.NewPCG(seed, 1))
			usual := capacities[int(seed)%len(capacities)]
			requests := awkwardRequests(random, usual)
			a := &audit{t: t, seed: seed, capacity: usual}
			fresh := func(name string) policy.Policy {
				objective := policy.Objective{ByteWeight: float64(seed%3) / 2}
				return build(t, name, policy.Options{Capacity: a.capacity, Objective: objective, Seed: seed, Residents: int(seed % 5 * 10)}, requests)
			}
			a.policy = fresh(name)
			for _, r := range requests {
				a.request(r, random.IntN(20) > 0)
				switch event := random.IntN(600); {
				case event < 20:
					a.remove(requests[random.IntN(len(requests))].Key)
				case event < 23:
					a.resize([]int64{0, usual / 3, a.policy.Used(), usual, usual, 2 * usual}[random.IntN(6)])
				case event < 24:
					a.handOver(fresh(policy.Names()[random.IntN(len(policy.Names()))]))
					a.handOver(fresh(name))
				case event < 30:
					a.checkResidents()
				}
				a.checkTotals()
			}
			a.checkResidents()
		}
	})
}
