package store

import (
	"sync"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// A body of more than half the limit on bytes in flight arrives in room that a
// placeholder holds for it in the store. So it replaces its victims rather
// than waits in memory beside them.

// holdRoom admits a placeholder of the given size. It marks the offer as
// unrequested once the selector has counted the request.
func (f *Fill) holdRoom(size int64, offer *Offer) httpcache.Reason {
	s := f.store
	tail := size % minPiece
	body := Body{tail: make([]byte, tail)}
	if size > tail {
		body.blob = &blob{size: size - tail}
	}
	placeholder := NewEntry(f.key, f.description, body)
	placeholder.incomplete = true

	s.mu.Lock()
	defer s.mu.Unlock()
	// Victims that are being read free nothing, so the limit is checked before and after.
	if s.overLimit() {
		return httpcache.InFlightLimit
	}
	refusal := s.put(placeholder, *offer, &change{lower: s.lower.tier})
	offer.Unrequested = true
	if refusal != httpcache.None {
		return refusal
	}
	if s.overLimit() {
		s.remove(placeholder)
		return httpcache.InFlightLimit
	}
	s.Pin(body)
	f.placeholder, f.pinned = placeholder, body
	return httpcache.None
}

// findRoom makes room for n more bytes of a body of unknown length, or says why there is none.
func (f *Fill) findRoom(n int64) httpcache.Reason {
	limits := f.store.limits.Load()
	if f.received > limits.ObjectSize {
		f.giveUpRoom()
		return httpcache.TooLarge
	}
	if f.placeholder == nil && f.reserve(n, f.received+n) {
		return httpcache.None
	}
	if f.placeholder != nil && f.received <= f.placeholder.Size() {
		return httpcache.None
	}
	if f.received+n <= limits.InFlight/2 {
		return httpcache.InFlightLimit
	}
	return f.growRoom()
}

// growRoom holds room for what has come and more. The body may never end, so it
// takes only free room, unless the last body of its key showed what it needs.
func (f *Fill) growRoom() httpcache.Reason {
	f.dropPlaceholder()
	// The margins are for the entry's overhead, and for a body that has grown since.
	const marginDivisor = 64
	free := f.store.freeRoom()
	size := min(2*f.received, free-free/marginDivisor)
	if last := f.store.lengths.recall(f.store.hash(f.key)); last >= f.received {
		size = last + min(last, f.store.limits.Load().ObjectSize-last)/marginDivisor
	}

	refusal := httpcache.InFlightLimit
	if size >= f.received {
		f.release(f.reserved)
		// The request is counted at the end, when its size is known.
		offer := f.offer
		offer.Unrequested = true
		refusal = f.holdRoom(size, &offer)
	}
	if refusal != httpcache.None {
		f.giveUpRoom()
	}
	return refusal
}

// giveUpRoom counts what has come as bytes in flight, whatever the limit,
// until the readers have passed it.
func (f *Fill) giveUpRoom() {
	f.dropPlaceholder()
	f.release(f.reserved - f.received)
}

func (f *Fill) dropPlaceholder() {
	if f.placeholder != nil {
		f.store.Unpin(f.pinned)
		f.store.Remove(f.placeholder)
		f.placeholder, f.pinned = nil, Body{}
	}
}

// rememberLength notes the length of a large body that was not announced.
func (f *Fill) rememberLength(length int64) {
	if limits := f.store.limits.Load(); length > limits.InFlight/2 && length <= limits.ObjectSize {
		f.store.lengths.note(f.store.hash(f.key), length)
	}
}

// lengthMemory holds lengths by the hash of a key. Few bodies are large enough
// to be noted, so a newer one simply takes an older one's slot.
type lengthMemory struct {
	mu    sync.Mutex
	slots [256]notedLength
}

type notedLength struct {
	hash   uint64
	length int64
}

func (m *lengthMemory) note(hash uint64, length int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.slots[hash%uint64(len(m.slots))] = notedLength{hash, length}
}

// recall returns 0 for a key whose length is not known.
func (m *lengthMemory) recall(hash uint64) int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	if slot := m.slots[hash%uint64(len(m.slots))]; slot.hash == hash {
		return slot.length
	}
	return 0
}
