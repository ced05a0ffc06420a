package disk

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// At most mostReads reads run at once, for at most mostReadBytes together. A
	// larger record is read alone.
	mostReads     = 32
	mostReadBytes = 32 << 20
	// mostAttempts bounds the reads of a record that keeps moving or changing.
	mostAttempts = 3
	// mostListed bounds the heads that are read to count a purge.
	mostListed = 1024
)

// Found is a response that was read from the disk.
type Found struct {
	Entry *store.Entry
	// UselessAt is as it was offered.
	UselessAt int64

	seen    sighting
	renewal renewalSighting
	record  format.Record
}

// reader answers lookups. Each read runs in a goroutine of its own, so that a
// request can stop waiting for a stalled disk.
type reader struct {
	*shared
	turns *semaphore.Weighted
	// flights holds the reads under way by id. The index's lock guards it.
	flights map[uint64]*flight
}

type flight struct {
	done  chan struct{}
	entry *store.Entry
}

// find returns the response for key that suits the request. If there is none,
// other is the variant of one that does not, if there is one.
func (r *reader) find(ctx context.Context, key string, request httpcache.Header, keep func(*Found)) (found *store.Entry, other httpcache.Variant) {
	x, id := r.index, r.secret.Hash(key)
	x.mu.Lock()
	family := x.Family(id, store.VariantBits)
	var first catalog.Slot
	if len(family) > 0 {
		first = family[0]
	}
	x.mu.Unlock()
	if len(family) == 0 {
		return nil, ""
	}
	if first.Vary != 0 {
		// Any variant tells which of the request's fields matter.
		if other = r.variantOf(ctx, first.ID, key); other == "" {
			return nil, ""
		}
		id = store.Identify(r.secret.Hash, key, other.For(request))
	}
	if e := r.load(ctx, id, keep); e != nil && e.Key() == key && e.Suits(request) {
		return e, ""
	}
	return nil, other
}

func (r *reader) variantOf(ctx context.Context, id uint64, key string) httpcache.Variant {
	var variant httpcache.Variant
	finished := r.readHeads(ctx, func() {
		if head, _ := r.examine(id); head.Key == key {
			variant = head.Variant
		}
	})
	if !finished {
		return ""
	}
	return variant
}

// load joins the read of a record, or starts it.
func (r *reader) load(ctx context.Context, id uint64, keep func(*Found)) *store.Entry {
	x := r.index
	x.mu.Lock()
	f, s := r.flights[id], x.Find(id)
	if f == nil && s != nil {
		f = &flight{done: make(chan struct{})}
		r.flights[id] = f
		go r.fly(f, id, s.Size, keep)
	}
	x.mu.Unlock()
	if f == nil || !r.wait(ctx, f.done) {
		return nil
	}
	return f.entry
}

func (r *reader) fly(f *flight, id uint64, size uint32, keep func(*Found)) {
	defer close(f.done)
	var found *Found
	r.takeTurn(int64(size), func() {
		for again, attempts := true, 0; again && attempts < mostAttempts; attempts++ {
			found, again = r.attempt(id)
		}
	})
	if found == nil {
		r.index.mu.Lock()
		delete(r.flights, id)
		r.index.mu.Unlock()
		return
	}
	keep(found)
	f.entry = found.Entry
}

// attempt reads a response with its renewal. again says that either changed meanwhile.
func (r *reader) attempt(id uint64) (found *Found, again bool) {
	x := r.index
	x.mu.Lock()
	s := x.Find(id)
	if s == nil || s.Kind == format.Renewal {
		x.mu.Unlock()
		return nil, false
	}
	found = &Found{seen: x.sight(s)}
	var renewal sighting
	// A renewal that is not written yet is not known to belong to this body.
	if s := x.renewalOf(id); s != nil && x.queue.byID[s.ID] == nil {
		renewal = x.sight(s)
	}
	x.mu.Unlock()

	record, body, err := r.read(&found.seen, true)
	var renewed format.Record
	lastRead := id
	if err == nil && renewal.Segment != 0 {
		renewed, err = r.readHead(&renewal)
		lastRead = renewal.ID
	}

	x.mu.Lock()
	s = x.still(&found.seen)
	again = s == nil || renewal.Segment != 0 && x.still(&renewal) == nil
	if !again && err != nil {
		x.giveUp(lastRead, err)
	}
	alive := !again && err == nil && x.applyPurges(s, &record)
	if alive && renewed.Renews == record.Stored {
		record = renewed
		alive = x.applyPurges(x.Find(renewal.ID), &record)
	}
	if alive {
		// A request that comes after the next purge must not get this result, so
		// the flight takes nobody on from here.
		delete(r.flights, id)
		found.seen.ExpiredAt, found.renewal = s.ExpiredAt, x.renewalSighting(id)
	}
	x.mu.Unlock()

	if !again && !errors.Is(err, errReclaimed) {
		r.health.note(reading, err)
	}
	if !alive {
		// Without its renewal, the response is as it was before.
		return nil, again || err != nil && lastRead != id
	}
	found.record, found.UselessAt = record, record.UselessAt
	found.Entry = store.NewEntry(record.Key, record.Description, body)
	if record.ExpiredAt != 0 {
		found.Entry.Expire(time.Unix(0, record.ExpiredAt))
	}
	return found, false
}

// readHeads reports false if it stopped waiting. read may then still be running.
func (r *reader) readHeads(ctx context.Context, read func()) (finished bool) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.takeTurn(0, read)
	}()
	return r.wait(ctx, done)
}

// takeTurn runs a read once there is room for it, unless that takes too long.
func (r *reader) takeTurn(size int64, read func()) {
	weight := min(max(size, mostReadBytes/mostReads), mostReadBytes)
	if !r.turns.TryAcquire(weight) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if r.turns.Acquire(ctx, weight) != nil {
			return
		}
	}
	defer r.turns.Release(weight)
	read()
}

func (r *reader) wait(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
	case <-r.health.stalled():
	}
	return false
}

// list returns the heads of the responses that a selection by target covers.
func (r *reader) list(ctx context.Context, c *store.Selection) []format.Record {
	slots := slices.DeleteFunc(r.withTargets(c.Targets), func(s catalog.Slot) bool { return s.Kind != format.Response })
	slices.SortFunc(slots, func(a, b catalog.Slot) int { return cmp.Compare(a.ID, b.ID) })
	slots = slices.CompactFunc(slots, func(a, b catalog.Slot) bool { return a.ID == b.ID })
	var heads []format.Record
	finished := r.readHeads(ctx, func() {
		for _, s := range slots[:min(len(slots), mostListed)] {
			if head, _ := r.examine(s.ID); head.Key != "" && c.Covers(head.Key, head.Head) {
				heads = append(heads, head)
			}
		}
	})
	if !finished {
		return nil
	}
	return heads
}
