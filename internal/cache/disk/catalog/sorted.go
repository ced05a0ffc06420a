package catalog

import "slices"

const shardBits = 12

// Shards is the number of parts in which the catalog can be walked.
const Shards = 1 << shardBits

// keyed is an element whose key is spread evenly, as a hash is.
type keyed interface{ key() uint64 }

// sorted holds elements in the order of their keys, in slices short enough to
// insert into. Unlike a hash table it is nine tenths full at every size, never
// pauses to grow, and can list the keys that share their first bits.
type sorted[E keyed] [Shards][]E

func shardOf(key uint64) int { return int(key >> (64 - shardBits)) }

// search returns the position in its shard of the first element from key on.
// It starts where an even spread would put the key, which is seldom far off.
func (s *sorted[E]) search(key uint64) int {
	shard := s[shardOf(key)]
	guess := int(key << shardBits >> 32 * uint64(len(shard)) >> 32)
	low, high := guess, guess
	for step := 1; low > 0 && shard[low-1].key() >= key; step *= 2 {
		low, high = max(low-step, 0), low
	}
	for step := 1; high < len(shard) && shard[high].key() < key; step *= 2 {
		low, high = high+1, min(high+step, len(shard))
	}
	for low < high {
		if middle := (low + high) / 2; shard[middle].key() < key {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// around returns the elements whose keys differ from key in the low bits at
// most. They are good until the next insert or remove.
func (s *sorted[E]) around(key uint64, bits int) []E {
	rest := s[shardOf(key)][s.search(key>>bits<<bits):]
	n := 0
	for n < len(rest) && (rest[n].key()^key)>>bits == 0 {
		n++
	}
	return rest[:n]
}

func (s *sorted[E]) insert(e E) {
	at, shard := s.search(e.key()), &s[shardOf(e.key())]
	if len(*shard) == cap(*shard) {
		*shard = refit(*shard)
	}
	*shard = slices.Insert(*shard, at, e)
}

// remove takes out one element with a key that is present.
func (s *sorted[E]) remove(key uint64) {
	at, shard := s.search(key), &s[shardOf(key)]
	*shard = trim(slices.Delete(*shard, at, at+1))
}

func trim[E any](shard []E) []E {
	if len(shard)+len(shard)/4+8 < cap(shard) {
		return refit(shard)
	}
	return shard
}

// refit copies a shard, with a little room to spare.
func refit[E any](shard []E) []E {
	return append(slices.Grow([]E(nil), len(shard)+len(shard)/32+1), shard...)
}
