package container

import "math/bits"

// Sketch estimates how often keys were seen lately, in four 4-bit counters a
// key. The zero value has no counters, and every frequency in it is 0.
type Sketch struct {
	// words has a power-of-two length, and 16 counters in each element.
	words []uint64
	tally int
}

const (
	// maxFrequency is where a counter saturates.
	maxFrequency = 15
	sketchDepth  = 4
	// sketchPeriod times the width is how many increments come between halvings.
	sketchPeriod = 10
	lowBits      = 0x1111111111111111
)

// Grow widens the sketch to suit that many keys, if it is narrower. It reports
// whether it did, which restarts every counter.
func (s *Sketch) Grow(keys int) bool {
	if keys <= len(s.words) {
		return false
	}
	*s = Sketch{words: make([]uint64, 1<<bits.Len(uint(keys-1)))}
	return true
}

func sketchHash(key uint64) uint64 {
	high, low := bits.Mul64(key^0xA0761D6478BD642F, 0x9E3779B97F4A7C15)
	high, low = bits.Mul64(high^low, spread)
	return high ^ low
}

// counter locates one of a key's counters. All four share a cache line.
func (s *Sketch) counter(hash uint64, row int) (word *uint64, shift uint64) {
	choice := hash >> (32 + 8*row)
	return &s.words[(hash<<3|uint64(row)<<1|choice&1)&uint64(len(s.words)-1)], choice << 1 & 60
}

// Frequency returns the estimate for key, from 0 to 15.
func (s *Sketch) Frequency(key uint64) int {
	if len(s.words) == 0 {
		return 0
	}
	hash, least := sketchHash(key), uint64(maxFrequency)
	for row := range sketchDepth {
		word, shift := s.counter(hash, row)
		least = min(least, *word>>shift&maxFrequency)
	}
	return int(least)
}

// Increment counts one sight of key.
func (s *Sketch) Increment(key uint64) {
	if len(s.words) == 0 {
		return
	}
	hash, raised := sketchHash(key), uint64(0)
	for row := range sketchDepth {
		word, shift := s.counter(hash, row)
		// The step is 1 unless the counter is saturated.
		step := (*word>>shift&maxFrequency+1)>>4 ^ 1
		*word += step << shift
		raised |= step
	}
	if s.tally += int(raised); s.tally >= sketchPeriod*len(s.words) {
		s.halve()
	}
}

// Raise makes the estimate for key at least frequency, as far as counters go.
func (s *Sketch) Raise(key, frequency uint64) {
	if len(s.words) == 0 {
		return
	}
	hash, frequency := sketchHash(key), min(frequency, maxFrequency)
	for row := range sketchDepth {
		word, shift := s.counter(hash, row)
		*word += (frequency - min(frequency, *word>>shift&maxFrequency)) << shift
	}
}

func (s *Sketch) halve() {
	odd := 0
	for i, word := range s.words {
		odd += bits.OnesCount64(word & lowBits)
		s.words[i] = word &^ lowBits >> 1
	}
	s.tally = s.tally/2 - odd/sketchDepth
}
