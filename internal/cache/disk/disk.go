// Package disk keeps responses in a folder, below the store in memory. Whatever
// moment a crash picks, a restart serves no damaged record, and none that was
// purged or replaced.
//
// The index says which records are alive. The writer appends new ones to
// segments, and has the reclaimer make room. The reader answers lookups. The
// journal records what has ended, and the sweeper applies purges to the records
// that nobody reads. Package catalog makes the decisions, and package format has
// the layout of the files.
//
// Only Find, Heads, Variants, Describe, Await, Open and Close wait for the disk. The
// other methods may be called with the store's lock held, which comes before the index's.
package disk

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// lockBatch is how many records a long task handles before it lets others have the index.
const lockBatch = 256

// MemoryPerRecord covers a record's slot, its link and its share of the ranking's
// history, or else the mark of a dead record.
const MemoryPerRecord = 64

// Settings may change while the tier runs.
type Settings struct {
	catalog.Config
	// WriteLimit is in bytes a second; 0 means none.
	WriteLimit int64
	// QueueBytes bounds the writes that wait.
	QueueBytes int64
	// Variants bounds the records of one key.
	Variants int
	// Meanings are the digests that keys may have, sorted, or nil if any may: see route.Digest.
	Meanings []string
}

// queueLimit keeps a write from waiting for more than a few seconds under a write limit.
func (s *Settings) queueLimit() int64 {
	if s.WriteLimit > 0 {
		return min(s.QueueBytes, 2*s.WriteLimit)
	}
	return s.QueueBytes
}

// Memory counts the bodies that are on their way to or from the disk.
type Memory interface {
	Pin(store.Body)
	Unpin(store.Body)
	Reserve(size int64) bool
	Release(size int64)
	// WouldKeep guesses whether memory would keep an object until its next request,
	// if distance bytes of requests come between the two.
	WouldKeep(size, distance int64) bool
}

// Options are fixed for the life of a tier.
type Options struct {
	Folder folder.Folder
	Memory Memory
	Now    func() time.Time
	Logger *zap.Logger
}

// shared is what all the parts of a tier work with.
type shared struct {
	// ctx ends when Close will wait no longer.
	ctx      context.Context
	folder   folder.Folder
	secret   format.Secret
	index    *index
	handles  *handles
	health   *health
	meter    *meter
	memory   Memory
	now      func() time.Time
	settings atomic.Pointer[Settings]
	// dropped counts the writes that were given up.
	dropped atomic.Uint64
	// requested is set while the standings have changed since they were saved.
	requested atomic.Bool
	fitted    rate.Sometimes

	wakeWriter, wakeJournal, wakeSweeper chan struct{}
}

func (s *shared) hashTarget(target string) uint32 { return uint32(s.secret.Hash(target)) }

// configure applies settings.
func (s *shared) configure(settings *Settings) {
	x := s.index
	x.mu.Lock()
	defer x.mu.Unlock()
	s.settings.Store(settings)
	s.meter.setLimit(settings.WriteLimit)
	x.Reconfigure(settings.Config)
	x.keepMeanings(settings.Meanings)
}

// fitTo lowers the capacity for a while if err says that the file system is
// full, so that reclaiming makes room for the journal and for new objects.
func (s *shared) fitTo(err error) {
	if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, syscall.EDQUOT) {
		return
	}
	s.fitted.Do(func() {
		x := s.index
		x.mu.Lock()
		defer x.mu.Unlock()
		config := s.settings.Load().Config
		config.Capacity = min(config.Capacity, max(x.Used()-x.Used()/16, catalog.MinCapacity))
		x.Reconfigure(config)
	})
}

// Tier is a folder of responses.
type Tier struct {
	*shared
	reader  *reader
	journal *journal
	life    *life
	hits    atomic.Uint64
}

// Status describes a tier at one moment.
type Status struct {
	// Bytes is what the objects that can be served take of the Capacity.
	Capacity, Bytes int64
	Objects         int
	// Memory is what the index may take.
	Memory int64
	// Queued is the bytes that wait to be written.
	Queued                                    int64
	Hits, Written, Errors, Dropped, Evictions uint64
	// Fault is what keeps the disk from working, if anything.
	Fault error
}

// Status returns the tier's figures.
func (t *Tier) Status() Status {
	x := t.index
	x.mu.Lock()
	defer x.mu.Unlock()
	return Status{
		Capacity: t.settings.Load().Capacity, Bytes: x.Held(), Objects: x.Objects(), Queued: x.queue.bytes, Memory: x.Records() * MemoryPerRecord,
		Hits: t.hits.Load(), Written: t.meter.written.Load(), Errors: t.health.errors.Load(),
		Dropped: t.dropped.Load(), Evictions: x.Evictions(), Fault: t.health.fault(writing),
	}
}

// Reconfigure applies new settings. The result is for Await, if meanings have gone.
func (t *Tier) Reconfigure(settings Settings) Receipt {
	t.configure(&settings)
	t.index.mu.Lock()
	defer t.index.mu.Unlock()
	return Receipt(t.index.changed)
}

// Has reports whether Find is worth calling.
func (t *Tier) Has(key string) bool {
	if !t.health.usable() {
		return false
	}
	id := t.secret.Hash(key)
	t.index.mu.Lock()
	defer t.index.mu.Unlock()
	return len(t.index.Family(id, store.VariantBits)) > 0
}

// Find returns the response for key that suits the request. If there is none,
// other is the head of a variant that does not, if there is one. Concurrent calls
// share a read that has to wait. keep is called once for each read, before any of them returns.
func (t *Tier) Find(key string, request httpcache.Header, keep func(*Found)) (found, other *store.Entry) {
	if !t.health.usable() {
		return nil, nil
	}
	if found, other = t.reader.find(key, request, keep); found != nil {
		t.hits.Add(1)
	}
	return found, other
}

// IsCurrent reports whether nothing has purged or replaced a response since it was read.
func (t *Tier) IsCurrent(f *Found) bool {
	x := t.index
	x.mu.Lock()
	defer x.mu.Unlock()
	s := x.still(&f.seen)
	if s == nil {
		return false
	}
	if s.ExpiredAt != f.seen.ExpiredAt || x.renewalSighting(s.ID) != f.renewal {
		return false
	}
	v := x.purges.judge(&f.record, f.screened)
	return !v.purged && (v.expiredAt == 0 || f.record.ExpiredAt != 0)
}

// Heads returns, without their bodies, the responses that a selection by target covers.
func (t *Tier) Heads(c *store.Selection) []format.Record {
	if !t.health.usable() {
		return nil
	}
	return t.reader.list(c)
}

// Variants returns the responses for a key, without their bodies and renewals.
func (t *Tier) Variants(key string) []*store.Entry {
	if !t.health.usable() {
		return nil
	}
	return t.reader.variants(key)
}
