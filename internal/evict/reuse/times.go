package reuse

import (
	"math"
	"time"
)

// A level is a time on a logarithmic scale, in one byte. It counts from a
// millisecond above zero, since differences below that are noise. 0 is no level.
const levelsPerDoubling = 12

func levelOf(d time.Duration) uint8 {
	doublings := math.Log2(1 + float64(d)/float64(time.Millisecond))
	return uint8(min(1+math.Round(doublings*levelsPerDoubling), math.MaxUint8))
}

func durationOf(level float64) time.Duration {
	return time.Duration((math.Exp2((level-1)/levelsPerDoubling) - 1) * float64(time.Millisecond))
}

const (
	// usualSpan is about how many recent fetches make up the usual time.
	usualSpan = 4096
	// The origin is having a slow moment if this many fetches in a row were slow.
	momentSpan = 6

	// The rest are doublings from the usual time. Those within noiseDoublings
	// count for nothing, so an origin that only jitters changes no decision.
	noiseDoublings = 1
	// One slow fetch may be chance, so it counts for less than two.
	unconfirmedDoublings = 4
	maxDoublings         = 9
)

// firstTimeSets is large enough that a small site fills no set. A slow page whose
// time is forgotten counts as a usual one, and is evicted.
const firstTimeSets = 1024

// Times remembers how long the origin took over objects, in bounded memory.
//
// It believes the quicker of an object's last two fetches, and bounds what one
// alone can mean: an object that is kept for being slow is not fetched again,
// so nothing would correct a mistake.
type Times struct {
	// A record's Count is the latest level, and its Class the one before.
	table
	now uint32

	// usual is the level of recent fetches. It is quick to fall and slow to rise.
	usual   float64
	fetches int
	// slowInARow counts the fetches since the last that was not slow, at lastQuick.
	slowInARow int
	lastQuick  uint32
}

// NewTimes returns an empty table that grows to at most bytes.
func NewTimes(bytes int64) *Times {
	t := &Times{table: newTable(bytes), usual: 1}
	t.resize(min(firstTimeSets, t.limit), 0)
	return t
}

// Limit sets a new bound on the memory.
func (t *Times) Limit(bytes int64) {
	t.limit = setsIn(bytes)
	if len(t.sets) > t.limit {
		t.resize(t.limit, t.now)
	}
}

// NoteFetch records how long the origin took to begin its answer for key.
func (t *Times) NoteFetch(key uint64, took time.Duration) {
	level := levelOf(took)
	t.now++
	t.noteLevel(float64(level))

	tag := tagOf(key)
	s := t.setOf(tag)
	way, known := s.find(tag)
	// In a slow moment a time says little about the object, and a second time
	// from the same moment does not bear out the first.
	slowMoment := t.slowInARow >= momentSpan
	var before uint8
	switch {
	case known && slowMoment && t.now-s.lasts[way] < t.now-t.lastQuick:
		before = uint8(s.classes[way])
	case known:
		before = s.counts[way]
	case slowMoment:
		before = uint8(t.usual)
	}
	if !known {
		way = s.stalest(t.now)
	}
	t.store(s, way, tag, Record{Last: t.now, Count: level, Class: Class(before)})
	if t.crowded(t.keys) {
		t.resize(t.doubled(), t.now)
	}
}

func (t *Times) noteLevel(level float64) {
	const noise = noiseDoublings * levelsPerDoubling
	if t.fetches == 0 {
		t.usual = level
	}
	t.fetches++
	excess := level - t.usual
	t.usual += min(excess, noise) / float64(min(t.fetches, usualSpan))
	t.slowInARow++
	if excess <= noise {
		t.slowInARow, t.lastQuick = 0, t.now
	}
}

// NoteHit keeps key from being forgotten, and returns the time that the hit saved.
func (t *Times) NoteHit(key uint64) time.Duration {
	t.now++
	tag := tagOf(key)
	s := t.setOf(tag)
	if way, known := s.find(tag); known {
		s.lasts[way] = t.now
	}
	level, _ := t.level(key)
	return durationOf(level)
}

// level returns what a fetch of key is believed to take, and whether two fetches bear that out.
func (t *Times) level(key uint64) (level float64, confirmed bool) {
	tag := tagOf(key)
	s := t.setOf(tag)
	way, known := s.find(tag)
	switch {
	case !known:
		return t.usual, false
	case s.classes[way] == 0:
		return float64(s.counts[way]), false
	}
	return float64(min(s.counts[way], uint8(s.classes[way]))), true
}

// MissWeight returns how many usual fetches a fetch of key is worth.
func (t *Times) MissWeight(key uint64) float64 {
	level, confirmed := t.level(key)
	doublings := (level - t.usual) / levelsPerDoubling
	doublings = min(max(doublings, -maxDoublings), maxDoublings)
	if !confirmed {
		doublings = min(doublings, unconfirmedDoublings)
	}
	// What is noise counts for nothing, and twice as much or more counts in full.
	believed := min(max(math.Abs(doublings)/noiseDoublings-1, 0), 1)
	return math.Exp2(doublings * believed)
}
