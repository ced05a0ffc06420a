package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// The experts that can run as shadows say how much memory they hold, so that a
// selector can keep them within its budget.

func (p *fifo) HeapBytes() int64   { return p.TableBytes() }
func (p *sieve) HeapBytes() int64  { return p.TableBytes() }
func (p *s3fifo) HeapBytes() int64 { return p.TableBytes() + p.ghost.HeapBytes() }
func (p *gdsf) HeapBytes() int64   { return p.TableBytes() + p.heap.HeapBytes() }

func (p *wTinyLFUAV) HeapBytes() int64 { return p.TableBytes() + p.sketch.HeapBytes() }

func (p *gdsfMemory) HeapBytes() int64 {
	return p.gdsf.HeapBytes() + container.SliceBytes(p.earlier) + p.evicted.HeapBytes()
}

// HeapBytes leaves out the history, which shadows share.
func (p *density) HeapBytes() int64 { return p.TableBytes() + container.SliceBytes(p.slots) }
