package selector

import (
	"slices"
	"sort"
	"time"
)

// LookupFetched is Lookup for a request that went to the origin, whose answer
// stays usable for lifetime from now.
//
// Remove tells the shadows of expiry only for objects that the cache holds.
// This covers the rest: it counts a miss for every shadow if the object was
// resident, or was last requested more than a lifetime ago.
func (c *Cache) LookupFetched(r Request, now time.Time, lifetime time.Duration) bool {
	expired := lifetime <= 0 || c.live.Contains(r.Key)
	if c.shadows == nil {
		return c.lookup(r, expired)
	}
	calendar := &c.shadows.calendar
	if record, known := c.history.Recall(r.Key); known && !expired {
		then, dated := calendar.requestsBy(now.Add(-lifetime))
		expired = dated && uint64(c.history.Now()-record.Last) >= c.requests-then
	}
	hit := c.lookup(r, expired)
	calendar.note(now, c.requests)
	return hit
}

const (
	// Dates are at least minDateGap apart, and are thinned to a gap of one
	// part in datePrecision of their age.
	minDateGap    = 100 * time.Millisecond
	datePrecision = 32
	maxDates      = 1024
)

// calendar turns times into counts of requests, which is how the history tells age.
type calendar struct{ dates []date }

type date struct {
	time     time.Time
	requests uint64
}

func (c *calendar) note(now time.Time, requests uint64) {
	// The newest date moves along until it is far enough from the one before.
	if n := len(c.dates); n >= 2 && c.dates[n-1].time.Sub(c.dates[n-2].time) < minDateGap && now.Sub(c.dates[n-1].time) < minDateGap {
		c.dates = c.dates[:n-1]
	}
	if len(c.dates) == maxDates {
		c.thin(now)
	}
	c.dates = append(c.dates, date{now, requests})
}

func (c *calendar) thin(now time.Time) {
	slices.Reverse(c.dates)
	kept := c.dates[:1]
	for _, d := range c.dates[1:] {
		if kept[len(kept)-1].time.Sub(d.time) >= now.Sub(d.time)/datePrecision {
			kept = append(kept, d)
		}
	}
	// A clock that jumps about could leave nothing to thin.
	c.dates = kept[:min(len(kept), maxDates*3/4)]
	slices.Reverse(c.dates)
}

// requestsBy returns a number of requests that had been seen by then for certain.
func (c *calendar) requestsBy(then time.Time) (requests uint64, ok bool) {
	later := sort.Search(len(c.dates), func(i int) bool { return c.dates[i].time.After(then) })
	if later == 0 {
		return 0, false
	}
	return c.dates[later-1].requests, true
}
