// Package baseline holds the policies that the simulator compares the experts
// with. The proxy cannot use them.
//
// Drive them as any policy.Policy, with one Hit for every request: the offline
// ones find their place in the trace by counting.
package baseline

import (
	"fmt"

	"github.com/scion-cache/scion-proxy/internal/evict/policyname"
	"github.com/scion-cache/scion-proxy/policy"
)

// Options configure a baseline.
type Options struct {
	policy.Options
	// Requests is the length of the trace, or 0 if it is unknown. LRB and
	// HR-Cache shorten their windows to learn within it.
	Requests int64
	// Future is the whole trace, which the offline references need.
	Future *Future
}

var baselines = []struct {
	name    string
	offline bool
	build   func(Options) []policy.Policy
}{
	{"twoq", false, one(newTwoQ)},
	{"arc", false, one(newARC)},
	{"lirs", false, one(newLIRS)},
	{"lecar", false, one(newLeCaR)},
	{"cacheus", false, one(newCacheus)},
	{"wtinylfu", false, one(newWTinyLFU)},
	{"adaptive-climb", false, one(newAdaptiveClimb)},
	{"adaptsize", false, newAdaptSizeGrid},
	{"lrb", false, one(newLRB)},
	{"hr-cache", false, one(newHRCache)},
	{"belady", true, one(newBelady)},
	{"belady-size", true, one(newBeladySize)},
	{"pfoo-l", true, one(newPFOOL)},
}

func one(build func(Options) policy.Policy) func(Options) []policy.Policy {
	return func(o Options) []policy.Policy { return []policy.Policy{build(o)} }
}

// Names returns the name of every baseline.
func Names() []string {
	var names []string
	for _, b := range baselines {
		names = append(names, b.name)
	}
	return names
}

// Canonical returns a baseline's name as Names spells it.
func Canonical(name string) (string, error) {
	i, err := policyname.Index(name, Names())
	if err != nil {
		return "", err
	}
	return Names()[i], nil
}

// Offline reports whether name is a baseline that needs Options.Future.
func Offline(name string) bool {
	i, err := policyname.Index(name, Names())
	return err == nil && baselines[i].offline
}

// Variants returns the named baseline, empty, once for each setting it is
// tuned over. Its result on a trace is that of the best variant. Only
// adaptsize has more than one.
func Variants(name string, o Options) ([]policy.Policy, error) {
	i, err := policyname.Index(name, Names())
	switch {
	case err != nil:
		return nil, err
	case o.Capacity < 0:
		return nil, fmt.Errorf("%s cannot have a negative capacity", name)
	case baselines[i].offline && o.Future == nil:
		return nil, fmt.Errorf("%s needs the whole trace in advance", name)
	}
	return baselines[i].build(o), nil
}
