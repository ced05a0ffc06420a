package policy

import (
	"fmt"

	"github.com/scion-cache/scion-proxy/internal/evict/policyname"
)

var experts = []struct {
	name  string
	build func(Options) Policy
}{
	{"lru", newLRU},
	{"fifo", newFIFO},
	{"sieve", newSIEVE},
	{"s3fifo", newS3FIFO},
	{"gdsf", newGDSF},
	{"lhd", newLHD},
	{"wtinylfu-av", newWTinyLFUAV},
	{"dynamic-adaptive-climb", newDynamicClimb},
	{"density", newDensity},
	{"gdsf-memory", newGDSFMemory},
}

// Names returns the name of every expert.
func Names() []string {
	names := make([]string, len(experts))
	for i, expert := range experts {
		names[i] = expert.name
	}
	return names
}

// Canonical returns an expert's name as Names spells it. Case and hyphens do
// not matter. The error for an unknown name suggests the nearest.
func Canonical(name string) (string, error) {
	i, err := policyname.Index(name, Names())
	if err != nil {
		return "", err
	}
	return experts[i].name, nil
}

// New returns the named expert, empty.
func New(name string, o Options) (Policy, error) {
	i, err := policyname.Index(name, Names())
	if err != nil {
		return nil, err
	}
	if o.Capacity < 0 {
		return nil, fmt.Errorf("capacity %d is negative", o.Capacity)
	}
	if w := o.Objective.ByteWeight; !isFraction(w) {
		return nil, fmt.Errorf("byte weight %v is not between 0 and 1", w)
	}
	p := experts[i].build(o)
	if table, ok := p.(interface{ Reserve(int) }); ok && o.Residents > 0 {
		// The spare room puts off the next growth, which copies everything.
		table.Reserve(o.Residents + o.Residents/8)
	}
	return p, nil
}
