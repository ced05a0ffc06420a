// Package policy holds the eviction policies, called experts, that the proxy
// and the simulator share.
//
// A policy sees 64-bit keys and sizes and nothing else. It has no clock and
// no goroutines, its randomness is seeded, and it is not safe for concurrent
// use. A size below one byte is charged as one byte.
package policy

import "iter"

// Policy decides which objects stay in a cache of a fixed number of bytes.
//
// Methods that evict append their victims to the slice they are given and
// return it, so a caller that reuses the slice causes no allocation.
type Policy interface {
	// Hit records a request and reports whether key is resident. Call it once
	// for every request.
	Hit(key uint64, size int64) bool

	// Admit offers a key that is not resident, and reports whether it is
	// resident afterwards. A refusal may still evict. The key itself is never
	// among the victims.
	Admit(key uint64, size int64, victims []uint64) ([]uint64, bool)

	// Contains reports whether key is resident, without recording a request.
	Contains(key uint64) bool

	// Remove drops key and reports whether it was resident.
	Remove(key uint64) bool

	// Resize sets a new capacity and evicts until the residents fit.
	Resize(capacity int64, victims []uint64) []uint64

	// Residents yields every resident, the least recently requested first.
	// The policy must not be changed during the iteration.
	Residents() iter.Seq[Resident]

	// Adopt takes over a predecessor's resident. It never refuses or evicts:
	// the caller passes residents in the order of Residents, and only as many
	// as fit.
	Adopt(r Resident)

	// Len returns the number of residents.
	Len() int

	// Used returns the bytes charged to the residents.
	Used() int64
}

// Resident is what one policy tells its successor about an object.
type Resident struct {
	Key  uint64
	Size int64
	// Hits counts the requests since admission, the first one excluded.
	Hits uint32
}

// Options configure a policy.
type Options struct {
	// Capacity is in bytes.
	Capacity int64
	// Objective is the cost to minimise, for the policies that can aim at one.
	Objective Objective
	// Seed makes a randomised policy repeatable.
	Seed uint64
	// Residents, if known, is about how many will be adopted. Making room for
	// them at once shortens a hand-over.
	Residents int
	// Weights, if set, makes some objects' misses count for more than others',
	// for the policies that can aim at an objective.
	Weights MissWeights
}

// MissWeights says what objects' misses cost. A policy asks as an object is
// admitted and at each hit, so a weight may change.
type MissWeights interface {
	// MissWeight returns the number of ordinary misses, above zero, that a miss of key is worth.
	MissWeight(key uint64) float64
}

// Objective weighs missed requests against missed bytes. The zero value
// minimises the object miss ratio.
type Objective struct {
	// ByteWeight is 1 − α in α × object miss ratio + (1 − α) × byte miss ratio.
	ByteWeight float64
	// Goal is set for the objectives that are more than a weight. Take those
	// from ParseObjective, which gives them their ByteWeight.
	Goal Goal
}

// Goal names an objective that is more than a weight.
type Goal string

const (
	// Balanced saves requests and bytes together, and avoids doing worse than LRU in either.
	Balanced Goal = "balanced"
	// OriginTime weighs each missed request by the time that the origin takes
	// over it. A policy learns of that through Options.Weights.
	OriginTime Goal = "time"
)
