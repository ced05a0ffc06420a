package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// lru is a FIFO queue in which a hit moves the object to the new end.
type lru struct{ fifo }

func newLRU(o Options) Policy { return &lru{fifo{ledger: newLedger[struct{}](o.Capacity)}} }

func (p *lru) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	p.Touch(id)
	p.Move(&p.queue, &p.queue, id)
	return true
}
