package container

import "unsafe"

// SliceBytes returns the memory behind a slice, its spare capacity included.
func SliceBytes[E any](s []E) int64 {
	var element E
	return int64(cap(s)) * int64(unsafe.Sizeof(element))
}

// TableBytes returns the memory that the table holds, which never shrinks.
func (t *Table[T]) TableBytes() int64 { return SliceBytes(t.nodes) + SliceBytes(t.buckets) }

// HeapBytes returns the memory that the heap holds.
func (h *Heap) HeapBytes() int64 { return SliceBytes(h.items) + SliceBytes(h.position) }

// HeapBytes returns the memory that the list holds.
func (g *Ghost) HeapBytes() int64 { return g.table.TableBytes() }

// HeapBytes returns the memory that the sketch holds.
func (s *Sketch) HeapBytes() int64 { return SliceBytes(s.words) }
