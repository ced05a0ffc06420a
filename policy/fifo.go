package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// fifo inserts at the new end of one queue and evicts from the old end.
type fifo struct {
	ledger[struct{}]
	queue container.List
}

func newFIFO(o Options) Policy { return &fifo{ledger: newLedger[struct{}](o.Capacity)} }

func (p *fifo) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	p.Touch(id)
	return true
}

func (p *fifo) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	victims = p.makeRoom(size, victims)
	p.Push(&p.queue, p.Insert(key, size))
	return victims, true
}

func (p *fifo) makeRoom(size int64, victims []uint64) []uint64 {
	for p.lacks(size) {
		victims = append(victims, p.Drop(&p.queue, p.queue.Oldest()))
	}
	return victims
}

func (p *fifo) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.Drop(&p.queue, id)
	}
	return id != container.None
}

func (p *fifo) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	return p.makeRoom(0, victims)
}

func (p *fifo) Adopt(r Resident) { p.Push(&p.queue, p.inherit(r)) }
