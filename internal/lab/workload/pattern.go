// Package workload generates request traces from a seed.
package workload

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

// requestsPerSecond sets the generated times.
const requestsPerSecond = 1000

// Pattern starts a sequence of object numbers, each below 2⁴⁸.
type Pattern func(random *rand.Rand) (next func() uint64)

// Zipf asks for object k, from 0, in proportion to 1/(k+1)^skew.
func Zipf(objects int, skew float64) Pattern {
	cumulative := sync.OnceValue(func() []float64 {
		sums, total := make([]float64, objects), 0.0
		for k := range sums {
			total += math.Pow(float64(k+1), -skew)
			sums[k] = total
		}
		return sums
	})
	return func(random *rand.Rand) func() uint64 {
		sums := cumulative()
		return func() uint64 {
			k, _ := slices.BinarySearch(sums, random.Float64()*sums[objects-1])
			return uint64(k)
		}
	}
}

// Uniform asks for all objects alike.
func Uniform(objects int) Pattern {
	return func(random *rand.Rand) func() uint64 {
		return func() uint64 { return random.Uint64N(uint64(objects)) }
	}
}

// Loop asks for the objects in turn, again and again.
func Loop(objects int) Pattern {
	return func(*rand.Rand) func() uint64 {
		var requests uint64
		return func() uint64 {
			requests++
			return (requests - 1) % uint64(objects)
		}
	}
}

// Churn asks for a new object with probability fresh, and otherwise for one of
// the latest recent objects.
func Churn(fresh float64, recent int) Pattern {
	return func(random *rand.Rand) func() uint64 {
		var objects uint64
		return func() uint64 {
			if objects == 0 || random.Float64() < fresh {
				objects++
				return objects - 1
			}
			return objects - 1 - random.Uint64N(min(objects, uint64(recent)))
		}
	}
}

// Drift gives the first rank of p to a new object every so many requests, and
// moves the others down, as news does.
func Drift(p Pattern, every int) Pattern {
	return func(random *rand.Rand) func() uint64 {
		rank, requests := p(random), uint64(0)
		return func() uint64 {
			requests++
			return 1<<40 + requests/uint64(every) - rank()
		}
	}
}

// Population is a set of objects and the way they are asked for.
type Population struct {
	Pattern Pattern
	// Sizes are log-uniform from MinSize to MaxSize bytes. An object keeps its size.
	MinSize, MaxSize int64
	// Weight is the population's share of a Mix.
	Weight float64
}

// Mix returns a trace in which each request comes from a population drawn by
// weight. Populations share no objects.
func Mix(name string, requests int64, seed uint64, populations ...Population) *trace.Trace {
	var total float64
	for _, p := range populations {
		total += p.Weight
	}
	return generate(name, requests, seed, populations, func(_ int64, random *rand.Rand) int {
		draw := random.Float64() * total
		for i, p := range populations {
			if draw -= p.Weight; draw < 0 {
				return i
			}
		}
		return len(populations) - 1
	})
}

// Alternate returns a trace in which the populations take turns of so many
// requests. Populations share no objects, and keep theirs from turn to turn.
func Alternate(name string, requests int64, seed uint64, turn int64, populations ...Population) *trace.Trace {
	return generate(name, requests, seed, populations, func(index int64, _ *rand.Rand) int {
		return int(index / max(turn, 1) % int64(len(populations)))
	})
}

func generate(name string, requests int64, seed uint64, populations []Population, pick func(int64, *rand.Rand) int) *trace.Trace {
	return trace.New(name, func(yield func(trace.Request) bool) {
		random := rand.New(rand.NewPCG(seed, 0x5c10))
		sequences := make([]func() uint64, len(populations))
		for i, p := range populations {
			sequences[i] = p.Pattern(random)
		}
		for index := range requests {
			i := pick(index, random)
			id := uint64(i)<<48 + sequences[i]() + 1
			if !yield(trace.Request{Time: index / requestsPerSecond, ID: id, Size: populations[i].size(id, seed)}) {
				return
			}
		}
	})
}

// size derives from the id, so that no table of objects is kept.
func (p Population) size(id, seed uint64) int64 {
	var hash rand.PCG
	hash.Seed(id, seed)
	hash.Uint64()
	share := float64(hash.Uint64()>>11) / (1 << 53)
	return int64(float64(p.MinSize) * math.Exp(share*math.Log(float64(p.MaxSize)/float64(p.MinSize))))
}
