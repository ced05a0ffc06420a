package catalog

import (
	"cmp"
	"math"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
)

// Restore adds a record that was found at a start, in a segment from Adopt.
// Records come oldest first, since that is all that is known of their last
// requests. The catalog can be used again after Restored.
func (c *Catalog) Restore(e format.Entry, at format.Place, expiredAt uint32) {
	s := slotOf(e.Label)
	s.Place, s.ExpiredAt = at, expiredAt
	s.use = reuse.Assume(uint32(c.objects), int64(s.Size), uint32(max(e.Requests, 1)-1))
	shard := &c.slots[shardOf(s.ID)]
	*shard = append(*shard, s)
	c.count(&s, 1)
}

// Reserve makes room for about so many calls of Restore.
func (c *Catalog) Reserve(records int) {
	mean := float64(records) / Shards
	// Hardly a shard gets three standard deviations more than the mean.
	room := int(mean + 3*math.Sqrt(mean))
	for i := range c.slots {
		c.slots[i] = slices.Grow(c.slots[i], room)
		c.links[i] = slices.Grow(c.links[i], room)
	}
}

// Restored ends the calls of Restore. Where several records have one id, choose
// returns the position of the one that stays, or -1.
func (c *Catalog) Restored(choose func(rivals []Slot) int) {
	shift := c.ranking.history.Now() - uint32(c.objects)
	for i, rest := range &c.slots {
		slices.SortFunc(rest, func(a, b Slot) int { return cmp.Compare(a.ID, b.ID) })
		kept := rest[:0]
		for len(rest) > 0 {
			n, chosen := 1, 0
			for n < len(rest) && rest[n].ID == rest[0].ID {
				n++
			}
			if n > 1 {
				chosen = choose(rest[:n])
			}
			for j, s := range rest[:n] {
				if j != chosen {
					c.count(&s, -1)
					continue
				}
				s.use.Last += shift
				c.ranking.noteSize(int64(s.Size))
				kept = append(kept, s)
				links := &c.links[shardOf(s.link().key())]
				*links = append(*links, s.link())
			}
			rest = rest[n:]
		}
		c.slots[i] = kept
	}
	for _, links := range &c.links {
		slices.Sort(links)
	}
}

// AppendStandings appends what the ranking knows of the objects in one of the Shards.
func (c *Catalog) AppendStandings(dst []format.Standing, shard int) []format.Standing {
	for _, s := range c.slots[shard] {
		if s.Kind != format.Renewal {
			age := c.ranking.history.Now() - s.use.Last
			dst = append(dst, format.Standing{ID: s.ID, Age: age, Requests: s.use.Count, Class: uint8(s.use.Class)})
		}
	}
	return dst
}

// SetStanding gives an object the standing that it had before a restart.
func (c *Catalog) SetStanding(standing format.Standing) {
	s := c.Find(standing.ID)
	if s != nil && standing.Requests >= s.use.Count && int(standing.Class) < len(reuse.Values{}) {
		s.use = reuse.Record{Last: c.ranking.history.Now() - standing.Age, Count: standing.Requests, Class: reuse.Class(standing.Class)}
	}
}
