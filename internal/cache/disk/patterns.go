package disk

import (
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

// Each read tries every purge with a pattern that no sweep has finished. From
// manyPatterns on the sweeper takes no rest, and beyond mostPatterns the disk is emptied.
const (
	manyPatterns = 16
	mostPatterns = 1024
)

// screening is what the purges with patterns, up to a stamp, make of a record.
type screening struct {
	verdict
	upTo format.Stamp
}

// screen must be called without the index's lock. A pattern can be slow, and
// every request that concerns the disk needs that lock.
func (x *index) screen(r *format.Record) (s screening) {
	x.mu.Lock()
	purges := x.purges.withPatterns
	x.mu.Unlock()
	if len(purges) > 0 {
		s.upTo = purges[len(purges)-1].Stamp
		s.apply(purges, r)
	}
	return s
}

// missed returns the purges with patterns that have come since a screening.
func (l *purgeLog) missed(s screening) []*format.Purge {
	first := len(l.withPatterns)
	for first > 0 && l.withPatterns[first-1].Stamp > s.upTo {
		first--
	}
	return l.withPatterns[first:]
}
