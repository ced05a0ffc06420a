package store

import (
	"sync"
	"sync/atomic"
	"time"
)

// Clock is the cache's time, in which all ages are counted. It starts at the
// wall clock's time and never goes back, so a step of that clock keeps nothing
// fresh for longer.
type Clock struct {
	// started is a reading of the system's clock, with its monotonic part.
	started time.Time
	// skipped is how far the system's wall clock has ever run ahead of its
	// monotonic one, which stands still while the machine is suspended.
	skipped atomic.Int64

	// given replaces the system's clock if it is not nil. mu orders its readings,
	// so that one which is earlier than the last is a real step back.
	given func() time.Time
	mu    sync.Mutex
	// last is the latest reading of given, lastAt the system's time of it, and
	// current the cache's.
	last, lastAt, current time.Time
}

// NewClock follows wall, or the system's clock if that is nil.
func NewClock(wall func() time.Time) *Clock {
	c := &Clock{started: time.Now(), given: wall}
	if wall != nil {
		c.last, c.lastAt = wall(), c.started
		c.current = c.last.Round(0)
	}
	return c
}

// Now returns the cache's time.
func (c *Clock) Now() time.Time { return c.At(time.Now()) }

// At is Now for a caller that has just called time.Now.
func (c *Clock) At(system time.Time) time.Time {
	if c.given != nil {
		return c.readGiven(system)
	}
	return c.after(system.Sub(c.started), time.Duration(system.UnixNano()-c.started.UnixNano()))
}

// after returns the cache's time, given what has passed on the system's two clocks.
func (c *Clock) after(monotonic, wall time.Duration) time.Time {
	skipped := c.skipped.Load()
	// The margin keeps the jitter between the two clocks from causing writes.
	if ahead := int64(wall - monotonic); ahead > skipped+int64(time.Second) {
		c.skipped.CompareAndSwap(skipped, ahead)
		skipped = c.skipped.Load()
	}
	return time.Unix(0, c.started.UnixNano()+int64(monotonic)+skipped)
}

func (c *Clock) readGiven(system time.Time) time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	reading := c.given()
	passed := reading.Sub(c.last)
	if passed < 0 {
		// The step hides how much time has passed, so the system's clock tells.
		passed = max(system.Sub(c.lastAt), 0)
	}
	c.last, c.lastAt, c.current = reading, system, c.current.Add(passed)
	return c.current
}

// Wall returns the time for whatever leaves the process, such as a Date.
func (c *Clock) Wall() time.Time {
	if c.given != nil {
		return c.given()
	}
	return time.Now()
}

// Lead is how far the cache's time is ahead of Wall, to the second.
func (c *Clock) Lead() time.Duration { return c.Now().Sub(c.Wall()).Round(time.Second) }
