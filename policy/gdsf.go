package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// gdsfScale is libCacheSim's factor. It decides how priorities round, and so
// which of them tie.
const gdsfScale = 1e6

// gdsf (Cherkasova, 1998) evicts the lowest priority: requests per byte, on
// top of a floor that rises to each victim's priority and so ages the rest.
type gdsf struct {
	ledger[gdsfState]
	// heap may hold an outdated priority. A hit can only raise one, so the heap
	// need not hear of it until the object comes to the top.
	heap  container.Heap
	floor float64
}

type gdsfState struct{ priority float64 }

func newGDSF(o Options) Policy { return &gdsf{ledger: newLedger[gdsfState](o.Capacity)} }

func (p *gdsf) Reserve(residents int) {
	p.Table.Reserve(residents)
	p.heap.Reserve(residents)
}

func (p *gdsf) priority(hits uint32, size int64) float64 {
	return p.floor + (float64(hits)+1)*gdsfScale/float64(size)
}

func (p *gdsf) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	n := p.Touch(id)
	n.Value.priority = p.priority(n.Hits, n.Size)
	return true
}

// Admit lets the newcomer compete with the residents: it is refused if its
// turn to be evicted comes before there is room.
func (p *gdsf) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	priority := p.priority(0, size)
	for p.lacks(size) {
		id, lowest := p.lowest()
		if priority < lowest {
			p.floor = priority
			return victims, false
		}
		victims = append(victims, p.evict(id))
	}
	p.enqueue(p.Insert(key, size), priority)
	return victims, true
}

func (p *gdsf) enqueue(id container.ID, priority float64) {
	n := p.At(id)
	n.Value.priority = priority
	p.heap.Push(id, priority, n.Last)
}

func (p *gdsf) lowest() (container.ID, float64) {
	for {
		id, priority, last := p.heap.Min()
		n := p.At(id)
		if n.Last == last {
			return id, priority
		}
		p.heap.Update(id, n.Value.priority, n.Last)
	}
}

func (p *gdsf) evict(id container.ID) uint64 {
	p.floor = p.At(id).Value.priority
	p.heap.Remove(id)
	return p.Delete(id)
}

func (p *gdsf) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.heap.Remove(id)
		p.Delete(id)
	}
	return id != container.None
}

func (p *gdsf) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	for p.lacks(0) {
		id, _ := p.lowest()
		victims = append(victims, p.evict(id))
	}
	return victims
}

func (p *gdsf) Adopt(r Resident) {
	p.enqueue(p.inherit(r), p.priority(r.Hits, max(r.Size, 1)))
}
