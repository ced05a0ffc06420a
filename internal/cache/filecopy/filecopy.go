// Package filecopy keeps a second copy of the hottest large bodies in memory
// files. The kernel sends a file to a socket without copying it, and that copy
// is nearly all that a large hit costs.
//
// A file is written once and never changed, because a socket may still refer to
// its pages after the send has returned. Closing it then is safe.
package filecopy

import (
	"os"
	"sync"
	"time"
	"weak"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

const (
	// MinSize is the least that is worth the second system call.
	MinSize = 128 << 10
	// maxFiles bounds the descriptors.
	maxFiles = 64
	// A body is copied at hotHits hits within one period, and may lose its file
	// to another after a period without a hit.
	hotHits = 4
	period  = 10 * time.Second
	// maxCounted bounds the bodies whose hits are counted in one period.
	maxCounted = 4096
)

// Budget is the memory that the files of a cache with this capacity may take.
func Budget(capacity int64) int64 { return min(capacity/32, 256<<20) }

// identity stands for one body, without keeping it in memory. No other body
// ever has the same, even one at the same address.
type identity = weak.Pointer[byte]

// File is a body's copy. It must be released.
type File struct {
	*os.File
	size int64
	// These are guarded by Set.mu. A file is closed only while it has no users.
	users    int
	lastUsed time.Time
}

// Set holds the files. The zero value has no budget, and so copies nothing.
type Set struct {
	mu            sync.Mutex
	budget, bytes int64
	// files holds nil while a body is being copied.
	files map[identity]*File
	// hits counts, since periodStart, those of the bodies that have no file.
	hits        map[identity]int
	periodStart time.Time
}

// SetBudget closes the unused files that no longer fit.
func (s *Set) SetBudget(bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.budget = bytes
	s.makeRoom(0, func(*File) bool { return true })
}

// Acquire counts a hit, and returns the body's file, or nil if it has none.
func (s *Set) Acquire(body store.Body, now time.Time) *File {
	if !supported || body.Size() < MinSize || body.IsStreamed() {
		return nil
	}
	id := weak.Make(body.FirstByte())
	file, mustCopy := s.find(id, body.Size(), now)
	if !mustCopy {
		return file
	}
	copied, err := write(body)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		// The hit is sent from the heap, like any other.
		delete(s.files, id)
		s.bytes -= body.Size()
		return nil
	}
	file = &File{File: copied, size: body.Size(), users: 1, lastUsed: now}
	s.files[id] = file
	return file
}

// Release ends one use of a file.
func (s *Set) Release(file *File) {
	s.mu.Lock()
	defer s.mu.Unlock()
	file.users--
}

// find reports mustCopy if it has reserved room for the body.
func (s *Set) find(id identity, size int64, now time.Time) (file *File, mustCopy bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	file, known := s.files[id]
	if file != nil {
		file.users++
		file.lastUsed = now
	}
	if known || size > s.budget/2 || !s.isHot(id, now) {
		return file, false
	}
	if !s.makeRoom(size, func(f *File) bool { return now.Sub(f.lastUsed) >= period }) {
		return nil, false
	}
	if s.files == nil {
		s.files = make(map[identity]*File)
	}
	s.files[id] = nil
	s.bytes += size
	return nil, true
}

// isHot counts a hit. It is true at most once for a body in a period.
func (s *Set) isHot(id identity, now time.Time) bool {
	if s.hits == nil || now.Sub(s.periodStart) >= period {
		s.hits, s.periodStart = make(map[identity]int), now
	}
	if _, counted := s.hits[id]; counted || len(s.hits) < maxCounted {
		s.hits[id]++
	}
	return s.hits[id] == hotHits
}

// makeRoom closes the files of bodies that are gone, and then those that may go,
// until one of the given size fits. It reports whether that does.
func (s *Set) makeRoom(size int64, mayGo func(*File) bool) bool {
	fits := func() bool { return s.bytes+size <= s.budget && len(s.files) < maxFiles }
	for id, file := range s.files {
		if file != nil && file.users == 0 && (id.Value() == nil || !fits() && mayGo(file)) {
			file.Close()
			delete(s.files, id)
			s.bytes -= file.size
		}
	}
	return fits()
}
