package policy

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
)

// ledger is the bookkeeping that every expert embeds: the residents, each with
// the expert's own state T, and the capacity.
type ledger[T any] struct {
	container.Table[T]
	capacity int64
}

func newLedger[T any](capacity int64) ledger[T] {
	return ledger[T]{Table: container.NewTable[T](), capacity: capacity}
}

// lacks reports whether size more bytes would pass the capacity.
func (l *ledger[T]) lacks(size int64) bool { return size > l.capacity-l.Used() }

// inherit inserts a predecessor's resident with its hit count.
func (l *ledger[T]) inherit(r Resident) container.ID {
	id := l.Insert(r.Key, r.Size)
	l.At(id).Hits = r.Hits
	return id
}

func (l *ledger[T]) Residents() iter.Seq[Resident] {
	return func(yield func(Resident) bool) {
		for n := range l.ByRecency() {
			if !yield(Resident{Key: n.Key, Size: n.Size, Hits: n.Hits}) {
				return
			}
		}
	}
}
