package disk

import (
	"errors"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// mostReads is how many reads run at once.
	mostReads = 32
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

	seen     sighting
	renewal  renewalSighting
	record   format.Record
	screened screening
}

// reader answers lookups. A read that may wait runs in a goroutine of its own, so
// that a request can stop waiting for a stalled disk.
type reader struct {
	*shared
	turns chan struct{}
	// loads holds the reads under way by id. The index's lock guards it.
	loads map[uint64]*load
}

type load struct {
	done  chan struct{}
	entry *store.Entry
}

// find returns the response for key that suits the request. If there is none,
// other is the head of a variant that does not, if there is one.
func (r *reader) find(key string, request httpcache.Header, keep func(*Found)) (found, other *store.Entry) {
	x, id := r.index, r.secret.Hash(key)
	x.mu.Lock()
	var variants []uint64
	for _, s := range x.Family(id, store.VariantBits) {
		if s.Vary != 0 {
			variants = append(variants, s.ID)
		}
	}
	x.mu.Unlock()

	if len(variants) > 0 {
		var best *store.Entry
		for _, head := range r.heads(variants) {
			e := store.NewEntry(head.Key, head.Description, store.Body{})
			switch {
			case head.Key != key:
			case !e.Suits(request):
				other = e
			case best == nil || e.IsBetterThan(best):
				best, id = e, head.ID
			}
		}
		if best == nil {
			return nil, other
		}
	}
	if e := r.load(id, keep); e != nil && e.Key() == key && e.Suits(request) {
		return e, nil
	}
	return nil, other
}

func (r *reader) variants(key string) (entries []*store.Entry) {
	x, id := r.index, r.secret.Hash(key)
	x.mu.Lock()
	var ids []uint64
	for _, s := range x.Family(id, store.VariantBits) {
		ids = append(ids, s.ID)
	}
	x.mu.Unlock()
	if len(ids) == 0 {
		return nil
	}
	for _, head := range r.heads(ids) {
		if head.Key == key {
			entries = append(entries, store.NewEntry(head.Key, head.Description, store.Body{}))
		}
	}
	return entries
}

// heads reads records without their bodies. It returns none if it stops waiting.
func (r *reader) heads(ids []uint64) []format.Record {
	heads, err := r.examineAll(ids, true)
	if err == nil {
		return heads
	}
	done := make(chan struct{})
	var waitedFor []format.Record
	go func() {
		defer close(done)
		r.takeTurn(func() { waitedFor, _ = r.examineAll(ids, false) })
	}()
	if !r.wait(done) {
		return nil
	}
	return waitedFor
}

// examineAll leaves out the records that cannot be read. Its only error is errWouldWait.
func (r *reader) examineAll(ids []uint64, hasty bool) (heads []format.Record, err error) {
	for _, id := range ids {
		head, err := r.examine(id, hasty)
		if errors.Is(err, errWouldWait) {
			return nil, err
		}
		if head.Key != "" {
			heads = append(heads, head)
		}
	}
	return heads, nil
}

// load reads a small record at once if the kernel has it at hand. Otherwise it
// joins the read of the record, or starts it.
func (r *reader) load(id uint64, keep func(*Found)) *store.Entry {
	x := r.index
	x.mu.Lock()
	var size, distance int64
	if s := x.Find(id); s != nil {
		size, distance = int64(s.Size), x.Distance(s)
	}
	x.mu.Unlock()
	if size == 0 {
		return nil
	}
	// Moving a body into memory costs as much as sending it.
	body := wholeBody
	if size <= firstRead && !r.memory.WouldKeep(size, distance) {
		body = streamedBody
	}
	if size <= firstRead {
		if found, _ := r.attempt(id, readMode{body: body, hasty: true}, nil); found != nil {
			keep(found)
			return found.Entry
		}
	}

	x.mu.Lock()
	l := r.loads[id]
	if l == nil {
		l = &load{done: make(chan struct{})}
		r.loads[id] = l
		go r.runLoad(l, id, size, body, keep)
	}
	x.mu.Unlock()
	if !r.wait(l.done) {
		return nil
	}
	return l.entry
}

func (r *reader) runLoad(l *load, id uint64, size int64, body bodyMode, keep func(*Found)) {
	defer close(l.done)
	if size > firstRead {
		if r.memory.Reserve(size) {
			defer r.memory.Release(size)
		} else {
			body = streamedBody
		}
	}
	var found *Found
	r.takeTurn(func() {
		for again, attempts := true, 0; again && attempts < mostAttempts; attempts++ {
			found, again = r.attempt(id, readMode{body: body}, l)
		}
	})
	if found != nil {
		keep(found)
		l.entry = found.Entry
	}
	r.index.mu.Lock()
	defer r.index.mu.Unlock()
	r.leaveTable(id, l)
}

// leaveTable lets no more requests join a load. It needs the index's lock.
func (r *reader) leaveTable(id uint64, l *load) {
	if r.loads[id] == l {
		delete(r.loads, id)
	}
}

// attempt reads a response with its renewal. again says that either changed meanwhile.
func (r *reader) attempt(id uint64, mode readMode, l *load) (found *Found, again bool) {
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

	record, body, err := r.read(&found.seen, mode)
	found.screened = x.screen(&record)
	var renewed format.Record
	var renewalScreened screening
	lastRead := id
	if err == nil && renewal.Segment != 0 {
		renewed, _, err = r.read(&renewal, readMode{hasty: mode.hasty})
		renewalScreened = x.screen(&renewed)
		lastRead = renewal.ID
	}

	x.mu.Lock()
	s = x.still(&found.seen)
	again = s == nil || renewal.Segment != 0 && x.still(&renewal) == nil
	if !again && err != nil {
		x.giveUp(lastRead, err)
	}
	alive := !again && err == nil && x.applyPurges(s, &record, found.screened)
	if alive && renewed.Renews == record.Stored {
		record, found.screened = renewed, renewalScreened
		alive = x.applyPurges(x.Find(renewal.ID), &record, found.screened)
	}
	if alive {
		// A request that comes after the next purge must not get this result.
		r.leaveTable(id, l)
		found.seen.ExpiredAt, found.renewal = s.ExpiredAt, x.renewalSighting(id)
	}
	x.mu.Unlock()

	if !again {
		r.noteRead(err)
	}
	if !alive {
		// Without its renewal, the response is as it was before.
		return nil, again || err != nil && lastRead != id
	}
	found.record, found.UselessAt = record, record.UselessAt
	found.Entry = store.NewEntry(record.Key, record.Description, body)
	if record.ExpiredAt != 0 {
		// The clock may have gone back since the soft purge.
		found.Entry.Expire(time.Unix(0, min(record.ExpiredAt, r.now().UnixNano())))
	}
	if found.Entry.Facts.IsSliced() && !found.Entry.HasSoundLayout() {
		return nil, false
	}
	return found, false
}

// takeTurn runs a read once there is room for it, unless that takes too long.
func (r *reader) takeTurn(read func()) {
	select {
	case r.turns <- struct{}{}:
	default:
		select {
		case r.turns <- struct{}{}:
		case <-time.After(patience):
			return
		}
	}
	defer func() { <-r.turns }()
	read()
}

func (r *reader) wait(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-r.health.stalled():
		return false
	}
}

// list returns the heads of the responses that a selection by target covers.
func (r *reader) list(c *store.Selection) []format.Record {
	var ids []uint64
	for _, s := range r.withTargets(c.Targets) {
		if s.Kind == format.Response && len(ids) < mostListed && !slices.Contains(ids, s.ID) {
			ids = append(ids, s.ID)
		}
	}
	return slices.DeleteFunc(r.heads(ids), func(head format.Record) bool { return !c.Covers(head.Key, head.Head) })
}
