package policy

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
)

// A sample is of densitySample residents, and one eviction takes at most densityMostSamples.
const (
	densitySample      = 64
	densityMostSamples = 16
)

// density evicts, from a sample of the residents and the newcomer, the object
// expected to save the least cost for the bytes and time that it takes. Unlike
// LHD it learns from a history of all requests, evicted objects included.
type density struct {
	ledger[densityState]
	cost missCost
	// thorough takes further samples before it evicts a large object.
	thorough bool

	history *reuse.History
	// borrowed is set if the history's lender notes the requests.
	borrowed bool

	// slots hold the residents in random order, so a run of them is a fair
	// sample and lies in a few cache lines. The next starts at cursor.
	slots  []densitySlot
	cursor int
	random rand.PCG
}

type densityState struct{ slot uint32 }

type densitySlot struct {
	reuse.Record
	id container.ID
	// weightPerByte is the weight of the object's miss over its size.
	weightPerByte float32
}

func newDensity(o Options) Policy {
	return &density{
		ledger: newLedger[densityState](o.Capacity), cost: newMissCost(o),
		thorough: o.Objective.Goal == Balanced, random: *rand.NewPCG(o.Seed, 0),
	}
}

func (p *density) Borrow(m reuse.Memory) {
	p.history, p.borrowed = m.History(), true
	p.cost.requestBytes = m.RequestBytes
}

func (p *density) Reserve(residents int) {
	p.Table.Reserve(residents)
	p.slots = slices.Grow(p.slots, residents)
}

// past returns the history. It is made late, in case one is borrowed.
func (p *density) past() *reuse.History {
	if p.history == nil {
		p.history = reuse.NewHistory(reuse.HistoryShare(reuse.DefaultBudget(p.capacity)))
	}
	return p.history
}

func (p *density) weightPerByte(key uint64, size int64) float32 {
	return float32(p.cost.weight(key)) / float32(size)
}

func (p *density) Hit(key uint64, size int64) bool {
	if !p.borrowed {
		p.past().Note(key, size)
	}
	if size <= p.capacity {
		p.cost.note(size)
	}
	id := p.Find(key)
	if id == container.None {
		return false
	}
	n := p.Touch(id)
	slot := &p.slots[n.Value.slot]
	slot.weightPerByte = p.weightPerByte(key, n.Size)
	if record, _ := p.history.Recall(key); record.Count > slot.Count {
		slot.Record = record
	} else {
		// The history has forgotten some of what the slot knows.
		slot.Record = slot.Next(p.history.Now())
	}
	return true
}

func (p *density) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	record, known := p.past().Recall(key)
	if !known {
		record = reuse.Assume(p.history.Now(), size, 0)
	}
	newcomer := densitySlot{Record: record, weightPerByte: p.weightPerByte(key, size)}
	for p.lacks(size) {
		_, value := p.lowestOf([]densitySlot{newcomer})
		id, lowest := p.lowest()
		if value < lowest {
			return victims, false
		}
		if n := p.At(id); !p.lacks(size - n.Size) {
			// Taking the last victim's slot touches no other resident.
			slot := int(n.Value.slot)
			victims = append(victims, p.Delete(id))
			newcomer.id = p.Insert(key, size)
			p.put(slot, newcomer)
			return victims, true
		}
		victims = append(victims, p.evict(id))
	}
	newcomer.id = p.Insert(key, size)
	p.shuffleIn(newcomer)
	return victims, true
}

// lowest returns the least valuable resident of the next sample. The larger a
// victim, the more bytes a wrong choice costs, so the objective "balanced" spends
// time on a sample for each mean size that the victim has.
func (p *density) lowest() (container.ID, float32) {
	id, value := p.lowestOf(p.nextSample())
	if !p.thorough {
		return id, value
	}
	meanSize := p.Used() / int64(p.Len())
	most := min(len(p.slots)/densitySample, densityMostSamples)
	for samples := 1; samples < most && p.At(id).Size/meanSize > int64(samples); samples++ {
		if other, otherValue := p.lowestOf(p.nextSample()); otherValue < value {
			id, value = other, otherValue
		}
	}
	return id, value
}

func (p *density) nextSample() []densitySlot {
	sample := p.slots
	if len(sample) > densitySample {
		if p.cursor >= len(sample) {
			p.cursor = 0
		}
		start := min(p.cursor, len(sample)-densitySample)
		p.cursor = start + densitySample
		sample = sample[start:p.cursor]
	}
	return sample
}

func (p *density) lowestOf(sample []densitySlot) (container.ID, float32) {
	values, now := p.history.Values(), p.history.Now()
	objectWeight, byteWeight := p.cost.weights()
	perObject, perByte := float32(objectWeight), float32(byteWeight)
	// Positive floats sort as their bits do, which allows a minimum with no branch.
	lowest := uint64(math.MaxUint64)
	for i := range sample {
		s := &sample[i]
		value := values.At(s.Class, now-s.Last) * (perObject*s.weightPerByte + perByte)
		lowest = min(lowest, uint64(math.Float32bits(value))<<32|uint64(s.id))
	}
	return container.ID(lowest), math.Float32frombits(uint32(lowest >> 32))
}

func (p *density) shuffleIn(s densitySlot) {
	end := len(p.slots)
	p.slots = append(p.slots, s)
	i := int(p.random.Uint64() >> 32 * uint64(end+1) >> 32)
	p.put(end, p.slots[i])
	p.put(i, s)
}

func (p *density) put(i int, s densitySlot) {
	p.slots[i] = s
	p.At(s.id).Value.slot = uint32(i)
}

func (p *density) evict(id container.ID) uint64 {
	end := len(p.slots) - 1
	p.put(int(p.At(id).Value.slot), p.slots[end])
	p.slots = p.slots[:end]
	return p.Delete(id)
}

func (p *density) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.evict(id)
	}
	return id != container.None
}

func (p *density) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	if p.history != nil && !p.borrowed {
		p.history.Limit(reuse.HistoryShare(reuse.DefaultBudget(p.capacity)))
	}
	for p.lacks(0) {
		id, _ := p.lowest()
		victims = append(victims, p.evict(id))
	}
	return victims
}

func (p *density) Adopt(r Resident) {
	size := max(r.Size, 1)
	p.cost.note(size)
	if !p.borrowed {
		p.past().Restore(r.Key, size, r.Hits)
	}
	record, known := p.history.Recall(r.Key)
	if !known {
		record = reuse.Assume(p.history.Forgotten(), size, r.Hits)
	}
	p.shuffleIn(densitySlot{Record: record, id: p.inherit(r), weightPerByte: p.weightPerByte(r.Key, size)})
}
