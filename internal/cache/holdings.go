package cache

import (
	"cmp"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// Holding is a stored response, and where it is.
type Holding struct {
	// Entry has no body if only the disk has it, unless it is in slices.
	Entry            *store.Entry
	Length           int64
	InMemory, OnDisk bool
}

// Holdings lists the responses that a selection by target covers, the newest
// first. It counts as no request, and brings nothing into memory.
func (t *Tiers) Holdings(c *store.Selection) (held []Holding) {
	for _, e := range t.Select(c) {
		if !e.Facts.IsSlice() {
			held = append(held, Holding{Entry: e, Length: e.Length(), InMemory: true})
		}
	}
	if d := t.disk.Load(); d != nil {
		for _, head := range d.Heads(c.Normalized()) {
			i := slices.IndexFunc(held, func(h Holding) bool { return h.Entry.Key() == head.Key && h.Entry.Variant() == head.Variant })
			if i >= 0 {
				held[i].OnDisk = true
			} else if e, length := d.Describe(head); e != nil {
				held = append(held, Holding{Entry: e, Length: length, OnDisk: true})
			}
		}
	}
	slices.SortFunc(held, func(a, b Holding) int { return cmp.Compare(b.Entry.Facts.Arrived, a.Entry.Facts.Arrived) })
	return held
}

// mostCounted bounds the work of CountSlices, whatever size an origin has claimed.
const mostCounted = 1 << 16

// SliceCount says how many of an object's first slices each tier has, and how many neither has.
type SliceCount struct{ Counted, InMemory, OnDisk, Missing int64 }

// CountSlices looks for the slices of a sliced entry.
func (t *Tiers) CountSlices(e *store.Entry) SliceCount {
	layout := e.Layout()
	count := SliceCount{Counted: min(layout.Slices(layout.Size), mostCounted)}
	var key []byte
	for n := range count.Counted {
		key = layout.AppendKey(key[:0], e.Key(), n)
		inMemory, onDisk := t.Holds(string(key), ""), t.MayLoad(key)
		if inMemory {
			count.InMemory++
		}
		if onDisk {
			count.OnDisk++
		}
		if !inMemory && !onDisk {
			count.Missing++
		}
	}
	return count
}
