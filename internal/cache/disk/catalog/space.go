package catalog

import (
	"cmp"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

const (
	// keptShare is the part of the room that objects which are not evicted may
	// take. The rest makes reclaiming cheap.
	keptShare = 0.8
	// writeShare is the part of the bytes fetched that writes aim to stay below.
	writeShare = 0.65
	// fullShare is the part of a segment from which copying its survivors gains too little.
	fullShare = 0.97
)

const (
	// block is the unit in which file systems give out room.
	block = 4096
	// folderCost is for the folder itself, and nameCost for a file's name in it.
	folderCost, nameCost = 4 * block, 64
	// mostFiles is about how many files a disk of up to 16 TiB has at most.
	mostFiles = 1 << 14
)

// Stream is a series of segments. New records and copies go to different ones,
// because what has survived one reclaim tends to survive the next.
type Stream int

// The streams.
const (
	Fresh Stream = iota
	Copies
)

// Segment is one file of records.
type Segment struct {
	Number uint32
	// Marks end its dead records. The journal needs them for as long as the file exists.
	Marks []format.Mark

	// length is the file's with its summary, and end is where its records end.
	length, end int64
	records     int64
	// held is the charge of the records with a slot, and kept of those not evicted.
	held, kept int64
}

// charge is what a record takes of the capacity, with its room in the summary,
// the standings, the journal and the journal's successor.
func charge(size uint32) int64 {
	return int64(size) + format.EntrySize + format.StandingSize + 2*format.MarkSize
}

func roundUp(length int64) int64 { return (length + block - 1) / block * block }

func (s *Segment) footprint() int64 { return roundUp(s.length) + nameCost }

// size is what the segment takes of the capacity.
func (s *Segment) size() int64 {
	return s.footprint() + s.records*(format.StandingSize+2*format.MarkSize)
}

func (s *Segment) keptShare() float64 { return float64(s.kept) / float64(s.size()) }

// Space shares out the capacity among the files.
type Space struct {
	// JournalSize and StandingsSize are the lengths of those files. They count
	// only while they are longer than the room that is set aside for them.
	JournalSize, StandingsSize int64

	capacity, keepLimit int64
	// A record of at least ownFile bytes gets a segment to itself.
	segmentSize, ownFile int64

	segments   map[uint32]*Segment
	open       [2]*Segment
	lastNumber uint32
	// These are sums over the segments. held and kept include unwritten records.
	footprint, records, held, kept int64
	// filled is set once room has had to be made.
	filled bool
	// debt is the bytes written beyond writeShare of those fetched.
	debt float64
}

func (s *Space) resize(capacity int64) {
	if capacity < s.capacity {
		// An open segment cannot be reclaimed, and may now be a large part of the room.
		s.CloseSegments()
	}
	s.filled = s.filled && capacity <= s.capacity
	s.capacity = capacity
	s.segmentSize = max(min(capacity/128, 64<<20), min(capacity/mostFiles, 1<<30), 32<<10)
	s.ownFile = min(max(capacity/mostFiles, 128<<10), s.segmentSize/2)
	room := capacity - s.fixedCost() - 2*s.copyRoom()
	s.keepLimit = int64(keptShare * float64(room))
}

// PurgeLimit is the bytes of purges that the journal has room for.
func (s *Space) PurgeLimit() int64 { return min(max(s.capacity/1024, 8<<10), 2<<20) }

// JournalLimit is the length that the journal may reach.
func (s *Space) JournalLimit() int64 { return 2*s.PurgeLimit() + s.records*format.MarkSize }

// StandingsLimit is the length that the file of standings may reach.
func (s *Space) StandingsLimit() int64 { return s.PurgeLimit() + s.records*format.StandingSize }

func (s *Space) fixedCost() int64 { return folderCost + 3*block + 5*s.PurgeLimit() }

// copyRoom is kept free for the survivors of one segment.
func (s *Space) copyRoom() int64 { return s.segmentSize + s.segmentSize/8 + 2*block }

// free leaves room for a second journal, which is written before the first is deleted.
func (s *Space) free() int64 {
	journals := max(s.JournalSize, s.JournalLimit()) + s.JournalLimit()
	return s.capacity - folderCost - 3*block - s.footprint - journals - max(s.StandingsSize, s.StandingsLimit())
}

// Capacity is the bound on all the files.
func (s *Space) Capacity() int64 { return s.capacity }

// Held is what the records that can be served take of the capacity.
func (s *Space) Held() int64 { return s.held }

// Records counts those in the segments, dead ones included.
func (s *Space) Records() int64 { return s.records }

// Used is what the files take of the capacity, with the room set aside for them.
func (s *Space) Used() int64 { return s.capacity - s.free() }

// Fetched records that a record's worth of bytes came from the origin.
func (s *Space) Fetched(size int64) {
	s.debt = max(s.debt-writeShare*float64(size), -float64(s.capacity))
}

// Wrote records bytes written outside the segments.
func (s *Space) Wrote(size int64) { s.debt += float64(size) }

// margin is how many times more valuable than a victim a newcomer must be. It
// doubles with each eighth of the capacity in debt, until so few are admitted
// that the debt stops growing.
func (s *Space) margin() float64 {
	return math.Exp2(min(max(s.debt, 0)/float64(s.capacity)*8, 16))
}

func cost(size uint32) int64 {
	return charge(size) + format.StartSize + format.TrailerSize + block + nameCost
}

// HasRoom reports whether a record may be placed in a stream. If not, a segment
// must be reclaimed first.
func (s *Space) HasRoom(stream Stream, size uint32) bool {
	if stream == Copies {
		// After a cut in capacity the files are too large anyway, and copying is how they shrink.
		return cost(size) <= s.free() || s.free() < 0
	}
	return cost(size)+s.copyRoom() <= s.free()
}

// Overfull reports whether the files take more than the capacity.
func (s *Space) Overfull() bool { return s.free() < 0 }

// Place finds the place for a record's bytes. A place at format.StartSize is the
// first of a new segment.
func (s *Space) Place(stream Stream, size uint32) format.Place {
	segment, added := s.open[stream], int64(size)+format.EntrySize
	switch {
	case int64(size) >= s.ownFile:
		segment = s.create()
	case segment == nil || segment.length+added > s.segmentSize:
		segment = s.create()
		s.open[stream] = segment
	}
	at := format.Place{Segment: segment.Number, Offset: uint32(segment.end)}
	s.footprint -= segment.footprint()
	segment.length, segment.end = segment.length+added, segment.end+int64(size)
	s.footprint += segment.footprint()
	segment.records++
	s.records++
	s.Wrote(added)
	return at
}

func (s *Space) create() *Segment {
	// The numbers wrap.
	for s.lastNumber++; s.lastNumber == 0 || s.segments[s.lastNumber] != nil; {
		s.lastNumber++
	}
	return s.Adopt(s.lastNumber, format.StartSize+format.TrailerSize, 0)
}

// Adopt adds a segment that exists already.
func (s *Space) Adopt(number uint32, length int64, records int) *Segment {
	segment := &Segment{Number: number, length: length, end: format.StartSize, records: int64(records)}
	s.segments[number] = segment
	s.lastNumber = max(s.lastNumber, number)
	s.footprint += segment.footprint()
	s.records += segment.records
	return segment
}

// IsOpen reports whether more records may be placed in a segment.
func (s *Space) IsOpen(number uint32) bool {
	segment := s.segments[number]
	return segment != nil && (segment == s.open[Fresh] || segment == s.open[Copies])
}

// CloseSegments makes the next records start new segments.
func (s *Space) CloseSegments() { clear(s.open[:]) }

// Segment returns the segment with a number, or nil.
func (s *Space) Segment(number uint32) *Segment { return s.segments[number] }

// Segments yields every segment.
func (s *Space) Segments() iter.Seq[*Segment] { return maps.Values(s.segments) }

// Emptiest returns the segments to reclaim for room: several at once, since each
// round costs syncs. If copying would gain next to nothing, worthCopying is false.
func (s *Space) Emptiest() (segments []*Segment, worthCopying bool) {
	s.filled = true
	if segments = s.closed(); len(segments) == 0 {
		s.CloseSegments()
		segments = s.closed()
	}
	slices.SortFunc(segments, func(a, b *Segment) int {
		return cmp.Or(cmp.Compare(a.keptShare(), b.keptShare()), cmp.Compare(a.Number, b.Number))
	})
	if len(segments) > 0 && segments[0].keptShare() >= fullShare {
		return segments[:1], false
	}
	var gained, copied int64
	for i, segment := range segments {
		copied += segment.kept
		if i > 0 && (gained >= s.segmentSize || copied > s.segmentSize || segment.keptShare() > keptShare) {
			return segments[:i], true
		}
		gained += segment.size() - segment.kept
	}
	return segments, true
}

// Wasteful returns segments that are worth reclaiming though no room is needed,
// because most of each was purged or replaced.
func (s *Space) Wasteful() (segments []*Segment) {
	var copied int64
	for _, segment := range s.closed() {
		if segment.held <= segment.length/4 && copied+segment.kept <= s.segmentSize {
			segments = append(segments, segment)
			copied += segment.kept
		}
	}
	return segments[:min(len(segments), 64)]
}

func (s *Space) closed() []*Segment {
	return slices.DeleteFunc(slices.Collect(s.Segments()), func(segment *Segment) bool {
		return segment == s.open[Fresh] || segment == s.open[Copies]
	})
}

func (s *Space) delete(segment *Segment) {
	delete(s.segments, segment.Number)
	s.footprint -= segment.footprint()
	s.records -= segment.records
}

func (s *Space) count(slot *Slot, sign int64) {
	held, kept := sign*charge(slot.Size), sign*charge(slot.Size)
	if slot.evicted {
		kept = 0
	}
	s.held, s.kept = s.held+held, s.kept+kept
	if segment := s.segments[slot.Segment]; segment != nil {
		segment.held, segment.kept = segment.held+held, segment.kept+kept
	}
}

func (s *Space) clear() {
	s.held, s.kept, s.filled = 0, 0, false
	for _, segment := range s.segments {
		segment.held, segment.kept, segment.Marks = 0, 0, nil
	}
	s.CloseSegments()
}
