package disk

import (
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// leastUse is how long a response must stay of use to be worth a write.
const leastUse = 5 * time.Second

// Receipt is the stamp of the latest change that must be recorded.
type Receipt = store.Receipt

// Await returns an error if the changes cannot be recorded now. The disk is
// then not used until they are.
func (t *Tier) Await(r Receipt) error {
	if r == 0 {
		return nil
	}
	return t.journal.await(format.Stamp(r))
}

func (t *Tier) identify(e *store.Entry) uint64 {
	return store.Identify(t.secret.Hash, e.Key(), e.Variant())
}

// Request tells the ranking of a request for a response, whichever tier had it,
// and reports whether the disk holds the response.
func (t *Tier) Request(e *store.Entry) bool {
	id := t.identify(e)
	t.requested.Store(true)
	t.index.mu.Lock()
	defer t.index.mu.Unlock()
	return t.index.Request(id, e.Size()+int64(len(e.Key())+len(e.Head()))+format.HeaderSize)
}

// Put takes a response that has just come from the origin. It ends the records
// that the response replaces, whether or not it is written itself. uselessAt is
// in Unix nanoseconds, or 0 for never.
func (t *Tier) Put(e *store.Entry, uselessAt int64) (r Receipt, stored bool) {
	w, x := t.newWrite(e, uselessAt), t.index
	x.mu.Lock()
	defer x.mu.Unlock()
	x.Fetched(w.size())
	x.supersede(w.record.Label, t.settings.Load().Variants)
	stored = t.enqueue(w)
	return Receipt(x.settledBy(w.record.Target)), stored
}

// Offer gives a response that memory holds, and the disk does not, another chance.
func (t *Tier) Offer(e *store.Entry, uselessAt int64) {
	if !t.isWorthWriting(uselessAt) || t.health.fails(writing) {
		return
	}
	w, x := t.newWrite(e, uselessAt), t.index
	x.mu.Lock()
	defer x.mu.Unlock()
	settings, family := t.settings.Load(), x.Family(w.record.ID, store.VariantBits)
	conflicts := slices.ContainsFunc(family, func(s catalog.Slot) bool { return s.ID == w.record.ID || s.Vary != w.record.Vary })
	// Half of the queue is left to new responses.
	if !conflicts && len(family) < settings.Variants && x.queue.hasRoom(settings.queueLimit()/2) {
		t.enqueue(w)
	}
}

// Renew takes a response that the origin has confirmed, with the body of old. It writes no body.
func (t *Tier) Renew(old, e *store.Entry, uselessAt int64) (r Receipt, stored bool) {
	w, x := t.newWrite(e, uselessAt), t.index
	// A purge must select a renewal and its body's record alike.
	same := old.Variant() == e.Variant() && httpcache.ForPurges(old.Head()) == httpcache.ForPurges(e.Head())
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.Find(w.record.ID) == nil || !same {
		x.supersede(w.record.Label, t.settings.Load().Variants)
		if !same {
			r = Receipt(x.settledBy(w.record.Target))
		}
		return r, t.enqueue(w)
	}
	x.killRenewal(w.record.ID)
	w.record.ID, w.record.Kind = catalog.RenewalOf(w.record.ID), format.Renewal
	return 0, x.Find(w.record.ID) == nil && t.enqueue(w)
}

func (t *Tier) newWrite(e *store.Entry, uselessAt int64) *write {
	label := format.Label{ID: t.identify(e), Target: t.hashTarget(normalTarget(e.Key())), Vary: t.hashVary(e.Variant())}
	if e.Facts.IsSlice() {
		label.Kind = format.Slice
	}
	return &write{body: e.Body(), record: format.Record{
		Entry: format.Entry{Label: label}, Key: e.Key(), ExpiredAt: e.ExpiredAt(), UselessAt: uselessAt,
		Description: httpcache.Description{Facts: e.Facts, Head: e.Head(), Variant: e.Variant()},
	}}
}

// hashVary sums up the names of a variant's fields. It is 0 only if there are none.
func (t *Tier) hashVary(variant httpcache.Variant) uint16 {
	if variant == "" {
		return 0
	}
	var sum uint64
	for line := range strings.Lines(string(variant)) {
		sum += t.secret.Hash(line[:strings.IndexAny(line+"\n", ":\n")])
	}
	return max(uint16(sum), 1)
}

func (t *Tier) isWorthWriting(uselessAt int64) bool {
	return t.health.usable() && (uselessAt == 0 || uselessAt > t.now().Add(leastUse).UnixNano())
}

// enqueue needs the index's lock.
func (t *Tier) enqueue(w *write) (taken bool) {
	x, r := t.index, &w.record
	if !t.isWorthWriting(r.UselessAt) || r.BodyOffset() > format.MaxText || w.size() > format.MaxRecord {
		return false
	}
	settings := t.settings.Load()
	if _, known := slices.BinarySearch(settings.Meanings, route.SplitKey(r.Key).Meaning); !known && settings.Meanings != nil {
		return false // it was fetched before a reload
	}
	if !x.queue.hasRoom(settings.queueLimit()) {
		t.dropped.Add(1)
		return false
	}
	r.Size, r.Stored = uint32(w.size()), x.tick()
	if !x.Admit(r.Label) {
		return false
	}
	t.memory.Pin(w.body)
	x.queue.push(w)
	signal(t.wakeWriter)
	return true
}

// Remove ends the record that stands for a response.
func (t *Tier) Remove(e *store.Entry) Receipt {
	return t.end(e, t.index.kill)
}

// Expire makes the record that stands for a response stale.
func (t *Tier) Expire(e *store.Entry) Receipt {
	x, now := t.index, t.now().UnixNano()
	return t.end(e, func(id uint64) {
		x.expire(x.Find(id), now)
		x.expire(x.renewalOf(id), now)
	})
}

func (t *Tier) end(e *store.Entry, act func(id uint64)) Receipt {
	id, target := t.identify(e), t.hashTarget(normalTarget(e.Key()))
	t.index.mu.Lock()
	defer t.index.mu.Unlock()
	act(id)
	return Receipt(t.index.settledBy(target))
}

// Purge ends the selected responses, or makes them stale if soft. It writes
// nothing if the disk has no record with one of the selection's targets.
func (t *Tier) Purge(c *store.Selection, soft bool) Receipt {
	x := t.index
	x.mu.Lock()
	if t.health.fails(opening) {
		defer x.mu.Unlock()
		return Receipt(x.change())
	}
	concerned, settled := len(c.Targets) == 0, x.floor
	for _, target := range c.Targets {
		hash := t.hashTarget(target)
		concerned, settled = concerned || x.HasTarget(hash), max(settled, x.settledBy(hash))
	}
	if !concerned {
		x.mu.Unlock()
		return Receipt(settled)
	}

	p := &format.Purge{Selection: store.Selection{
		Hosts: cloneAll(c.Hosts), Targets: cloneAll(c.Targets), Prefixes: cloneAll(c.Prefixes), Tags: cloneAll(c.Tags), Group: c.Group, Patterns: c.Patterns,
	}}
	if soft {
		p.ExpiredAt = t.now().UnixNano()
	}
	exact := x.purge(p)
	receipt := Receipt(x.changed)
	x.mu.Unlock()
	signal(t.wakeSweeper)
	if !exact {
		t.health.logger.Warn("purges came faster than the disk could apply them, so it was emptied", zap.Int("limit_bytes", mostPurges), zap.Int("limit_patterns", mostPatterns))
	}
	return receipt
}

// cloneAll lets go of the requests that the texts may be parts of.
func cloneAll(texts []string) (clones []string) {
	for _, text := range texts {
		clones = append(clones, strings.Clone(text))
	}
	return clones
}
