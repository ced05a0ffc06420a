package cache

import (
	"sync/atomic"

	"github.com/scion-cache/scion-proxy/internal/cache/disk"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Tiers is the Storage of a proxy: memory, and below it perhaps a disk. Every
// change goes through memory, which passes it on.
type Tiers struct {
	*store.Store
	disk atomic.Pointer[disk.Tier]
}

// Disk returns the disk in use, or nil.
func (t *Tiers) Disk() *disk.Tier { return t.disk.Load() }

// SwapDisk begins to use a disk, or none, and returns the one used so far. Calls must not overlap.
func (t *Tiers) SwapDisk(next *disk.Tier) *disk.Tier {
	old := t.disk.Swap(nil)
	if old != nil {
		t.Detach()
	}
	if next != nil {
		// It is read only once it knows what it has missed.
		t.Attach(next)
		t.disk.Store(next)
	}
	return old
}

// MayLoad implements Loader.
func (t *Tiers) MayLoad(key []byte) bool {
	d := t.disk.Load()
	return d != nil && d.Has(string(key))
}

// Load implements Loader.
func (t *Tiers) Load(key []byte, request httpcache.Header) (found, other *store.Entry) {
	d := t.disk.Load()
	if d == nil {
		return nil, nil
	}
	return d.Find(string(key), request, func(f *disk.Found) {
		t.Promote(f.Entry, f.UselessAt, func() bool { return d.IsCurrent(f) })
	})
}

// PurgeForGood is Purge for an operator. Where targets are named, the count
// includes the responses that only the disk has. An error means that the purge
// holds for now, but that the disk could not record it.
func (t *Tiers) PurgeForGood(c *store.Selection, soft bool) (int, error) {
	var onlyOnDisk int
	if d := t.disk.Load(); d != nil && len(c.Targets) > 0 {
		for _, head := range d.Heads(c.Normalized()) {
			if !t.Holds(head.Key, head.Variant) {
				onlyOnDisk++
			}
		}
	}
	inMemory, err := t.PurgeAndAwait(c, soft)
	return inMemory + onlyOnDisk, err
}
