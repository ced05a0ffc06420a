package disk

import (
	"slices"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// index is the state that the tier's parts share. Its lock guards all of it, and
// is never held across a call to the file system. Its methods need the lock.
//
// One rule keeps old records from coming back after a crash: a record on the disk
// has a slot, or else a mark in the journal. So a slot leaves only by kill, by
// clear, or with its segment once the deletion has been synced.
type index struct {
	mu sync.Mutex
	*catalog.Catalog
	queue  queue
	purges purgeLog
	// clock is the latest stamp. Records written before floor are dead.
	clock, floor format.Stamp
	meanings     []string

	// unrecorded is what the journal has yet to be given, and changed the stamp
	// of the latest change that concerns it.
	unrecorded format.Items
	changed    format.Stamp
	// unsettled holds, by the hash of a target, the latest mark that may not be recorded yet.
	unsettled map[uint32]format.Stamp
	// anyExpired is set once a slot has been soft-purged.
	anyExpired bool
}

// mostPurges bounds the bytes of the purges that wait for a sweep.
const mostPurges = 4 << 20

func newIndex(config catalog.Config) *index {
	return &index{
		Catalog:   catalog.New(config),
		queue:     queue{byID: make(map[uint64]*write)},
		unsettled: make(map[uint32]format.Stamp),
	}
}

// settledBy returns the stamp that must be recorded before no dead record of a
// target can come back.
func (x *index) settledBy(target uint32) format.Stamp { return max(x.unsettled[target], x.floor) }

func (x *index) tick() format.Stamp {
	x.clock++
	return x.clock
}

func (x *index) change() format.Stamp {
	x.changed = x.tick()
	return x.changed
}

// kill ends the record with id for good, if there is one, and its renewal.
func (x *index) kill(id uint64) {
	s := x.Find(id)
	if s == nil {
		return
	}
	renewable := s.Kind != format.Renewal
	if segment := x.Segment(s.Segment); segment != nil {
		mark := format.Mark{ID: id, Stamp: x.change()}
		segment.Marks = append(segment.Marks, mark)
		x.unrecorded.Marks = append(x.unrecorded.Marks, mark)
		x.unsettled[s.Target] = mark.Stamp
	}
	x.Remove(s)
	x.queue.cancel(id)
	if renewable {
		x.killRenewal(id)
	}
}

func (x *index) renewalOf(id uint64) *catalog.Slot {
	if s := x.Find(catalog.RenewalOf(id)); s != nil && s.Kind == format.Renewal {
		return s
	}
	return nil
}

func (x *index) killRenewal(id uint64) {
	if s := x.renewalOf(id); s != nil {
		x.kill(s.ID)
	}
}

// supersede kills the records that a new response outdates: those with its id
// or under another Vary, and one more if the key has too many variants.
func (x *index) supersede(l format.Label, mostVariants int) {
	for {
		var outdated, leastUsed *catalog.Slot
		family := x.Family(l.ID, store.VariantBits)
		for i := range family {
			s := &family[i]
			if s.ID == l.ID || s.Vary != l.Vary {
				outdated = s
			} else if leastUsed == nil || s.Requests() < leastUsed.Requests() {
				leastUsed = s
			}
		}
		switch {
		case outdated != nil:
			x.kill(outdated.ID)
		case len(family) >= max(mostVariants, 1):
			x.kill(leastUsed.ID)
		default:
			return
		}
	}
}

// expire makes a record stale from a time in Unix nanoseconds on.
func (x *index) expire(s *catalog.Slot, at int64) {
	if s == nil || s.ExpiredAt != 0 {
		return
	}
	s.ExpiredAt, x.anyExpired = uint32(max(at/int64(time.Second), 1)), true
	x.unrecorded.Marks = append(x.unrecorded.Marks, format.Mark{ID: s.ID, Stamp: x.change(), ExpiredAt: s.ExpiredAt})
	x.unsettled[s.Target] = x.changed
}

func expiredAt(s *catalog.Slot) int64 { return int64(s.ExpiredAt) * int64(time.Second) }

// clear kills every record.
func (x *index) clear() {
	x.floor = x.change()
	x.Clear()
	x.queue.cancelAll()
	x.purges, x.anyExpired = purgeLog{}, false
	x.unrecorded = format.Items{Meanings: x.unrecorded.Meanings}
}

// purge reports false if too many wait for a sweep, so that everything had to go.
func (x *index) purge(p *format.Purge) (exact bool) {
	all := coversAll(p) && p.ExpiredAt == 0
	if all || x.purges.size+p.Size() > mostPurges || len(x.purges.withPatterns) > mostPatterns {
		x.clear()
		return all
	}
	p.Stamp = x.change()
	x.purges.add(p)
	x.unrecorded.Purges = append(x.unrecorded.Purges, p)
	return true
}

// keepMeanings purges the keys whose meaning is no longer among those given.
// They could not be found, but neither could later purges be sure to name them,
// and a return to the old settings would bring them back.
func (x *index) keepMeanings(meanings []string) {
	// Meanings that are too many for the journal are not kept track of.
	const bytesEach = 12
	if meanings == nil || int64(len(meanings))*bytesEach > x.PurgeLimit()/2 || slices.Equal(meanings, x.meanings) {
		return
	}
	for _, old := range x.meanings {
		if _, kept := slices.BinarySearch(meanings, old); !kept {
			x.purge(&format.Purge{Meaning: old})
		}
	}
	x.meanings, x.unrecorded.Meanings = meanings, meanings
	x.change()
}

// everything returns what a new journal must hold.
func (x *index) everything() format.Items {
	items := format.Items{Clock: x.tick(), Floor: x.floor, Meanings: x.meanings, Purges: slices.Clone(x.purges.all)}
	for segment := range x.Segments() {
		items.Marks = append(items.Marks, segment.Marks...)
	}
	for shard := 0; shard < catalog.Shards && x.anyExpired; shard++ {
		for _, s := range x.Shard(shard) {
			if s.ExpiredAt != 0 && s.Segment != 0 {
				items.Marks = append(items.Marks, format.Mark{ID: s.ID, Stamp: x.clock, ExpiredAt: s.ExpiredAt})
			}
		}
	}
	return items
}

// sighting is a record as it was seen under the lock, for use after it.
type sighting struct {
	catalog.Slot
	// write is set while the record is not in its file yet.
	write *write
}

func (x *index) sight(s *catalog.Slot) sighting { return sighting{*s, x.queue.byID[s.ID]} }

// still returns the slot of a record that has neither ended nor moved, or nil.
func (x *index) still(seen *sighting) *catalog.Slot {
	s, at := x.Find(seen.ID), seen.Place
	if s != nil && seen.write != nil {
		if x.queue.byID[seen.ID] == seen.write {
			return s
		}
		at = seen.write.place
	}
	if s == nil || s.Place != at || at.Segment == 0 {
		return nil
	}
	return s
}

// renewalSighting changes whenever a record's renewal does.
type renewalSighting struct {
	place     format.Place
	write     *write
	expiredAt uint32
}

func (x *index) renewalSighting(id uint64) renewalSighting {
	if s := x.renewalOf(id); s != nil {
		return renewalSighting{s.Place, x.queue.byID[s.ID], s.ExpiredAt}
	}
	return renewalSighting{}
}

// applyPurges acts on a record that was just read and screened, and reports whether it is still there.
func (x *index) applyPurges(s *catalog.Slot, r *format.Record, screened screening) bool {
	v := x.purges.judge(r, screened)
	if v.purged {
		x.kill(s.ID)
		return false
	}
	r.ExpiredAt = earliest(r.ExpiredAt, v.expiredAt)
	if r.ExpiredAt == 0 {
		r.ExpiredAt = expiredAt(s)
	}
	if v.expiredAt != 0 {
		x.expire(s, v.expiredAt)
	}
	return true
}
