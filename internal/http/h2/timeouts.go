package h2

import (
	"os"
	"time"

	"golang.org/x/net/http2"
)

// minProgress is how many bytes count as progress, so that a window opened a byte at a time does not.
const minProgress = 4 << 10

// progress tells how long a transfer has stood still, in ticks.
type progress struct{ bytes, ticks int32 }

func (p *progress) add(n int64) {
	p.bytes += int32(n)
	if p.bytes >= minProgress {
		*p = progress{}
	}
}

// timeouts applies the idle and stall timeouts with one timer. While there are
// streams it ticks, so that no stream needs a timer or a look at the clock.
type timeouts struct {
	conn  *conn
	timer *time.Timer
	// tick is the timer's period, and stallTicks the stall timeout in that unit.
	tick       time.Duration
	stallTicks int32
	ticking    bool
	// used says that a stream has closed since the last tick, and lastUsed is when that was last seen.
	used     bool
	lastUsed time.Time
	stopped  bool
}

func (t *timeouts) start() {
	config := &t.conn.server.config
	t.tick = max(time.Millisecond, min(time.Second/2, config.StallTimeout/4, config.IdleTimeout/4))
	t.stallTicks = int32(min(config.StallTimeout/t.tick+1, 1<<30))
	t.lastUsed = time.Now()
	t.timer = time.AfterFunc(config.IdleTimeout, t.check)
}

func (t *timeouts) stop() {
	t.stopped = true
	t.timer.Stop()
}

// watch is called for each new stream.
func (t *timeouts) watch() {
	if !t.ticking {
		t.ticking = true
		t.timer.Reset(t.tick)
	}
}

func (t *timeouts) check() {
	c := t.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if t.stopped {
		return
	}
	clientLags := t.endStalledStreams()
	c.workers.queue.Age(t.tick)
	if !clientLags {
		c.workers.queue.Relieve()
	}
	t.ticking = t.used || len(c.streams.open) > 0 || c.workers.queue.NeedsAging()
	t.used = false
	switch left := c.server.config.IdleTimeout - time.Since(t.lastUsed); {
	case t.ticking:
		t.lastUsed = time.Now()
		t.timer.Reset(t.tick)
	case left <= 0:
		c.closer.goAway(http2.ErrCodeNo)
	case c.intake.isWanted():
		c.closer.warn()
	case c.intake.isWide:
		t.timer.Reset(t.tick)
	default:
		t.timer.Reset(left)
	}
	c.writer.flush()
}

// endStalledStreams reports whether any response waits for the client.
func (t *timeouts) endStalledStreams() (clientLags bool) {
	c := t.conn
	q := &c.scheduler
	// A write that stalls is for the socket to end.
	othersMove := q.progress.ticks == 0 || c.writer.busy && q.window > 0
	q.progress.ticks = 1
	for _, s := range c.streams.open {
		clientLags = clientLags || s.body.size > 0
		switch {
		case s.call != nil && s.call.postponed:
			t.countTick(s, http2.ErrCodeRefusedStream)
		case s.hasTurn && othersMove:
			s.progress.ticks = 0
		case s.body.size > 0:
			t.countTick(s, http2.ErrCodeInternal)
		}
		if u := s.upload; u != nil && u.waiting && !u.isRPC {
			u.silence++
			if u.silence > t.stallTicks {
				u.fail(os.ErrDeadlineExceeded)
			}
		}
	}
	return clientLags
}

func (t *timeouts) countTick(s *stream, code http2.ErrCode) {
	s.progress.ticks++
	if s.progress.ticks > t.stallTicks {
		t.conn.streams.reset(s, code)
	}
}
