package policy

import (
	"math"
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
)

const (
	// lhdLessonTicks is the time between two recomputations of the densities.
	lhdLessonTicks = 1 << 20
	// Until lhdMatureAt lessons it explores, and samples little so that some
	// objects grow old.
	lhdMatureAt      = 50
	lhdYoungSamples  = 8
	lhdMatureSamples = 32
	lhdSuspects      = 8
	lhdExploreOneIn  = 32
	// lhdExplorePercent of the capacity may go to explorers.
	lhdExplorePercent = 1
)

// lhd (Beckmann et al., NSDI 2018) evicts, from a sample, the object with the
// least hit density: expected hits for each byte and unit of time it takes.
type lhd struct {
	ledger[lhdState]
	pool   container.Pool
	model  lhdModel
	random rand.PCG
	// untilLesson counts down the hits and insertions.
	untilLesson int
	// suspects are recent newcomers that ranked below the usual victim. They
	// join every sample.
	suspects    [lhdSuspects]container.ID
	nextSuspect uint8
	usualVictim float32
	// exploring is the size of the explorers, which are kept whatever their
	// density so that the model sees great ages too.
	exploring int64
}

type lhdState struct {
	lastHitAge uint16
	class      uint8
	// bonus is 1 for an explorer and 0 for others.
	bonus uint8
	// suspect is the index in suspects that the object was given, if any.
	suspect uint8
}

func newLHD(o Options) Policy {
	return &lhd{
		ledger:      newLedger[lhdState](o.Capacity),
		model:       lhdModel{shift: lhdInitialShift},
		random:      *rand.NewPCG(o.Seed, 0),
		untilLesson: lhdLessonTicks,
	}
}

func (p *lhd) age(n *container.Node[lhdState]) int { return p.model.age(p.Now() + 1 - n.Last) }

func (p *lhd) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	n := p.At(id)
	age := p.age(n)
	p.model.at(n.Value.class, age).hits++
	n.Value.class, n.Value.lastHitAge = lhdClass(age+int(n.Value.lastHitAge)), uint16(age)
	p.Touch(id)
	p.endExploring(n)
	p.drawExplorer(n)
	p.tick()
	return true
}

func (p *lhd) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	victims = p.makeRoom(size, victims)
	id := p.Insert(key, size)
	p.pool.Add(id)
	if n := p.At(id); !p.drawExplorer(n) && p.model.perByte(0, 0, size) < p.usualVictim {
		p.suspects[p.nextSuspect], n.Value.suspect = id, p.nextSuspect
		p.nextSuspect = (p.nextSuspect + 1) % lhdSuspects
	}
	p.tick()
	return victims, true
}

// drawExplorer reports whether the object won the draw, even if it could not
// be made an explorer.
func (p *lhd) drawExplorer(n *container.Node[lhdState]) bool {
	if p.random.Uint64()%lhdExploreOneIn != 0 {
		return false
	}
	if p.model.lessons < lhdMatureAt && p.exploring < container.Percent(p.capacity, lhdExplorePercent) {
		n.Value.bonus = 1
		p.exploring += n.Size
	}
	return true
}

func (p *lhd) endExploring(n *container.Node[lhdState]) {
	p.exploring -= int64(n.Value.bonus) * n.Size
	n.Value.bonus = 0
}

func (p *lhd) tick() {
	if p.untilLesson--; p.untilLesson == 0 {
		p.untilLesson = lhdLessonTicks
		p.model.learn(p.Len())
	}
}

func (p *lhd) makeRoom(size int64, victims []uint64) []uint64 {
	for p.lacks(size) {
		id, rank := p.lowest()
		p.usualVictim = float32(lhdDecay*p.usualVictim) + float32((1-lhdDecay)*rank)
		n := p.At(id)
		p.model.at(n.Value.class, p.age(n)).evictions++
		victims = append(victims, p.drop(id))
	}
	return victims
}

// lowest samples the residents and returns the one with the lowest rank.
func (p *lhd) lowest() (container.ID, float32) {
	var sample [lhdMatureSamples + lhdSuspects]container.ID
	count := lhdYoungSamples
	if p.model.lessons > lhdMatureAt {
		count = lhdMatureSamples
	}
	for i := 0; i < count; i += 2 {
		random := p.random.Uint64()
		sample[i], sample[i+1] = p.pool.Pick(uint32(random)), p.pool.Pick(uint32(random>>32))
	}
	for _, id := range &p.suspects {
		sample[count] = id
		count += int(min(id, 1))
	}
	// Ranks are not negative, so they sort as their bits do. With the index in
	// the low half, one integer minimum finds the first of the lowest.
	least := uint64(math.MaxUint64)
	for i, id := range sample[:count] {
		n := p.At(id)
		age := p.age(n)
		if age == lhdAges-1 {
			return id, 0
		}
		rank := p.model.perByte(n.Value.class, age, n.Size) + float32(n.Value.bonus)
		least = min(least, uint64(math.Float32bits(rank))<<32|uint64(i))
	}
	return sample[uint32(least)], math.Float32frombits(uint32(least >> 32))
}

func (p *lhd) drop(id container.ID) uint64 {
	n := p.At(id)
	p.endExploring(n)
	if slot := &p.suspects[n.Value.suspect%lhdSuspects]; *slot == id {
		*slot = container.None
	}
	p.pool.Remove(id)
	return p.Delete(id)
}

func (p *lhd) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.drop(id)
	}
	return id != container.None
}

func (p *lhd) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	return p.makeRoom(0, victims)
}

// Adopt takes the unknown ages of a resident's hits as 0.
func (p *lhd) Adopt(r Resident) {
	id := p.inherit(r)
	p.pool.Add(id)
	if r.Hits > 0 {
		p.At(id).Value.class = lhdClass(0)
	}
}
