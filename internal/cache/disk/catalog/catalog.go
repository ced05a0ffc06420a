// Package catalog makes the disk tier's decisions: what is written, where it
// goes, what is evicted and which segment is reclaimed. It has no files, clock
// or goroutines, so the proxy and the simulator run the same code. It is not
// safe for concurrent use.
//
// Evicting an object only leaves it out when its segment is reclaimed. Until
// then it is served, and a request can win it back without a write.
package catalog

import (
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
	"github.com/scion-cache/scion-proxy/policy"
)

// MinCapacity is the least that leaves room for objects beside the fixed costs.
const MinCapacity = 1 << 20

// mostEvictions bounds the work of one Trim.
const mostEvictions = 1024

// Config holds the settings of a Catalog.
type Config struct {
	// Capacity bounds all the files together.
	Capacity  int64
	Objective policy.Objective
	// Policy is the expert that the operator has pinned, if any.
	Policy string
}

// Slot is all that memory holds of one record.
type Slot struct {
	ID uint64
	// Place is zero while the record waits to be written.
	format.Place
	Size, Target uint32
	// ExpiredAt is the time of a soft purge in Unix seconds, or 0.
	ExpiredAt uint32
	use       reuse.Record
	Vary      uint16
	Kind      format.Kind
	evicted   bool
}

func (s Slot) key() uint64 { return s.ID }

// Label returns what the slot was made from.
func (s *Slot) Label() format.Label {
	return format.Label{ID: s.ID, Size: s.Size, Target: s.Target, Vary: s.Vary, Kind: s.Kind}
}

// Requests counts those for the object, and saturates.
func (s *Slot) Requests() uint8 { return s.use.Count }

func (s *Slot) link() link { return link(s.Target)<<32 | link(s.ID>>32) }

// link leads from a target to a slot: the target's hash, then the id's first half.
type link uint64

func (l link) key() uint64 { return uint64(l) }

// RenewalOf returns the id of the renewal of the record with id, and the reverse.
func RenewalOf(id uint64) uint64 { return id ^ 1<<63 }

// Catalog lists every record that a restart could bring back.
type Catalog struct {
	Space
	slots   sorted[Slot]
	links   sorted[link]
	ranking ranking
	// objects counts the slots that are not renewals.
	objects   int
	evictions uint64
}

// New returns an empty catalog.
func New(config Config) *Catalog {
	c := &Catalog{Space: Space{segments: make(map[uint32]*Segment)}, ranking: newRanking()}
	c.Reconfigure(config)
	return c
}

// Reconfigure applies new settings. A smaller capacity needs a Trim.
func (c *Catalog) Reconfigure(config Config) {
	c.resize(config.Capacity)
	c.ranking.configure(config)
}

// Objects counts the responses and slices that can be served.
func (c *Catalog) Objects() int { return c.objects }

// Evictions counts the objects that left to make room.
func (c *Catalog) Evictions() uint64 { return c.evictions }

// Find returns the slot with id, or nil. Every slot that the catalog returns is
// good until one is added or removed.
func (c *Catalog) Find(id uint64) *Slot {
	if found := c.slots.around(id, 0); len(found) > 0 {
		return &found[0]
	}
	return nil
}

// Family returns the slots whose ids differ from id in the low bits at most.
func (c *Catalog) Family(id uint64, bits int) []Slot { return c.slots.around(id, bits) }

// Shard returns the slots of one of the Shards.
func (c *Catalog) Shard(number int) []Slot { return c.slots[number] }

// HasTarget reports whether any slot has a target with this hash.
func (c *Catalog) HasTarget(target uint32) bool {
	first := uint64(target) << 32
	rest := c.links[shardOf(first)][c.links.search(first):]
	return len(rest) > 0 && uint32(rest[0]>>32) == target
}

// AppendByTarget appends the slots whose target has this hash.
func (c *Catalog) AppendByTarget(dst []Slot, target uint32) []Slot {
	links := c.links.around(uint64(target)<<32, 32)
	for i, l := range links {
		if i > 0 && l == links[i-1] {
			continue
		}
		for _, s := range c.slots.around(uint64(l)<<32, 32) {
			if s.Target == target {
				dst = append(dst, s)
			}
		}
	}
	return dst
}

// Request records a request for an object of about this size, whichever tier
// answered it, and reports whether the disk holds the object.
func (c *Catalog) Request(id uint64, size int64) bool {
	c.ranking.note(id, size, c.objects)
	s := c.Find(id)
	if s == nil {
		return false
	}
	s.use = c.ranking.renew(s)
	if s.evicted {
		c.setEvicted(s, false)
		c.Trim()
	}
	return true
}

// Distance is about the bytes that were requested since an object's last request.
func (c *Catalog) Distance(s *Slot) int64 {
	return int64(float64(c.ranking.history.Now()-s.use.Last) * c.ranking.meanSize)
}

// Admit offers a record whose id has no slot. If it is taken, it needs a Place
// or a Remove.
func (c *Catalog) Admit(l format.Label) bool {
	s := slotOf(l)
	if charge(s.Size) > c.keepLimit {
		return false
	}
	s.use = c.ranking.recall(&s)
	if c.filled && c.kept+charge(s.Size) > c.keepLimit && l.Kind != format.Renewal {
		// A write can cost several more in copies, so it must be worth them.
		if lowest := c.ranking.lowest(&c.slots); lowest != nil && c.ranking.value(&s) < c.ranking.value(lowest)*c.margin() {
			return false
		}
	}
	c.slots.insert(s)
	c.links.insert(s.link())
	c.count(&s, 1)
	c.Trim()
	return true
}

func slotOf(l format.Label) Slot {
	return Slot{ID: l.ID, Size: l.Size, Target: l.Target, Vary: l.Vary, Kind: l.Kind}
}

// Trim evicts until what is kept leaves room for reclaiming. It reports false
// if it has stopped short, so as not to take long.
func (c *Catalog) Trim() (done bool) {
	for range mostEvictions {
		if c.kept <= c.keepLimit {
			return true
		}
		lowest := c.ranking.lowest(&c.slots)
		if lowest == nil {
			return true
		}
		c.setEvicted(lowest, true)
	}
	return false
}

func (c *Catalog) setEvicted(s *Slot, evicted bool) {
	c.count(s, -1)
	s.evicted = evicted
	c.count(s, 1)
}

// Survives reports whether a record is to be copied when its segment is reclaimed.
func (c *Catalog) Survives(id uint64, at format.Place) bool {
	s := c.Find(id)
	if s == nil || s.Place != at || s.evicted {
		return false
	}
	return s.Kind != format.Renewal || c.Find(RenewalOf(id)) != nil
}

// Move records a slot's first place, or that of its copy.
func (c *Catalog) Move(s *Slot, to format.Place) {
	c.count(s, -1)
	s.Place = to
	c.count(s, 1)
}

// Remove drops a slot. Unless its record is gone, the caller must see to it
// that a restart does not bring it back.
func (c *Catalog) Remove(s *Slot) {
	c.count(s, -1)
	c.links.remove(s.link().key())
	c.slots.remove(s.ID)
}

// Clear drops every slot, and leaves the segments to be reclaimed.
func (c *Catalog) Clear() {
	clear(c.slots[:])
	clear(c.links[:])
	c.objects = 0
	c.clear()
}

// ForgetRecords drops the slots that are still in a deleted segment, of the given
// records of it, and returns their ids.
func (c *Catalog) ForgetRecords(segment *Segment, entries []format.Entry) (ids []uint64) {
	for _, e := range entries {
		if s := c.Find(e.ID); s != nil && s.Segment == segment.Number {
			c.forget(s)
			ids = append(ids, e.ID)
		}
	}
	return ids
}

// Forget drops a deleted segment. If ForgetRecords has left slots in it, Forget
// searches the whole catalog for them, and returns their ids.
func (c *Catalog) Forget(segment *Segment) (ids []uint64) {
	for shard := 0; shard < Shards && segment.held > 0; shard++ {
		for i := len(c.slots[shard]) - 1; i >= 0; i-- {
			if s := &c.slots[shard][i]; s.Segment == segment.Number {
				ids = append(ids, s.ID)
				c.forget(s)
			}
		}
	}
	c.delete(segment)
	return ids
}

func (c *Catalog) forget(s *Slot) {
	if s.Kind != format.Renewal {
		c.evictions++
	}
	c.Remove(s)
}

func (c *Catalog) count(s *Slot, sign int64) {
	if s.Kind != format.Renewal {
		c.objects += int(sign)
	}
	c.Space.count(s, sign)
}
