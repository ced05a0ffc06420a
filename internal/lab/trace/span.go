package trace

import (
	"context"
	"fmt"
)

const (
	// maxLag is how many seconds a request may lie behind the latest one and still
	// count as in order. Servers log a request's start once it has ended.
	maxLag = 3600
	// earliestDate is 1990. Earlier times count from the trace's own start.
	earliestDate = 631152000
)

// Span is the period that a trace covers.
type Span struct {
	// First and Last are the earliest and the latest time, in seconds.
	First, Last int64
	// Relative means that the times are not dates, so that seconds are assumed.
	Relative bool
	// Unusable says why the times cannot drive a clock, and is empty if they can.
	Unusable string
}

// Span reads the trace's times, in constant memory.
func (t *Trace) Span(ctx context.Context) (Span, error) {
	var times timeCounts
	err := t.Each(ctx, func(batch []Request) error {
		for _, r := range batch {
			times.add(r.Time)
		}
		return nil
	})
	if err != nil {
		return Span{}, err
	}
	span := Span{First: times.first, Last: times.last, Relative: times.last < earliestDate, Unusable: t.timeFault}
	if span.Unusable == "" {
		span.Unusable = times.fault()
	}
	return span, nil
}

// timeCounts counts the requests whose times are odd in each way.
type timeCounts struct {
	first, last, previous int64

	requests, late, back, forward, byOne, atMidnight int64
}

func (c *timeCounts) add(seconds int64) {
	const day = 24 * 60 * 60
	if c.requests == 0 {
		c.first, c.previous = seconds, seconds
	}
	c.requests++
	c.first, c.last = min(c.first, seconds), max(c.last, seconds)
	if seconds < c.last-maxLag {
		c.late++
	}
	if seconds < c.previous {
		c.back++
	} else if seconds > c.previous {
		c.forward++
	}
	if seconds == c.previous+1 {
		c.byOne++
	}
	if seconds%day == 0 {
		c.atMidnight++
	}
	c.previous = seconds
}

func (c *timeCounts) fault() string {
	// Fewer requests may be a second apart by chance.
	const fewestNumbered = 1000
	switch {
	case c.last == 0:
		return "it has no times"
	case c.first == c.last && c.requests > 1:
		return "all its requests have the same time"
	case c.first < earliestDate && c.first <= 1 && c.requests >= fewestNumbered && c.byOne == c.requests-1:
		return "its times only number the requests"
	case c.atMidnight == c.requests && c.first >= earliestDate:
		return "it has dates but no times of day"
	case c.back > 4*c.forward:
		return "its newest request comes first; reverse its lines"
	case c.late*20 > c.requests:
		return fmt.Sprintf("its times are out of order: %d%% of its requests come over an hour late", c.late*100/c.requests)
	case c.first < earliestDate && c.last >= earliestDate:
		return "only some of its times are dates"
	}
	return ""
}
