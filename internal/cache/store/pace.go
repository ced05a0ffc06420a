package store

import "time"

const (
	// shortestTurn is the work between two rests, and longestRest bounds one.
	shortestTurn = 500 * time.Microsecond
	longestRest  = 20 * time.Millisecond
)

// Pace has a loop that matches patterns rest as long as it has worked. While
// every core is busy, Go looks at the network only each 10 ms, and each hit
// would wait for that. Yielding is not enough. The zero value is ready.
type Pace struct{ since time.Time }

// Step is called before each piece of work, with no lock held.
func (p *Pace) Step() {
	if !p.since.IsZero() {
		worked := time.Since(p.since)
		if worked < shortestTurn {
			return
		}
		time.Sleep(min(worked, longestRest))
	}
	p.since = time.Now()
}

// pacedCovers returns covers for use on many entries in a row.
func (c *Selection) pacedCovers() func(*Entry) bool {
	if len(c.Patterns) == 0 {
		return c.covers
	}
	var pace Pace
	return func(e *Entry) bool {
		pace.Step()
		return c.covers(e)
	}
}
