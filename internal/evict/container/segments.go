package container

// Segment says which list of a Segments holds a node.
type Segment uint8

// The lists of a Segments.
const (
	Window Segment = iota
	Candidates
	Probation
	Protected
)

const (
	mainPercent      = 99
	protectedPercent = 80
)

// Segments is the layout of the W-TinyLFU policies: a small LRU window in front
// of a main part, which is split into probation and protected. What leaves the
// window waits in Candidates for the policy's verdict.
type Segments struct {
	table *Table[Segment]
	lists [Protected + 1]List

	windowLimit, mainLimit, protectedLimit int64
}

// NewSegments lays out an empty table, which must not be copied afterwards.
func NewSegments(table *Table[Segment], capacity int64) Segments {
	s := Segments{table: table}
	s.Resize(capacity)
	return s
}

// Resize shares out a new capacity. It moves nodes but drops none.
func (s *Segments) Resize(capacity int64) {
	s.mainLimit = Percent(capacity, mainPercent)
	s.windowLimit = capacity - s.mainLimit
	s.protectedLimit = Percent(s.mainLimit, protectedPercent)
	s.spill(Protected, Probation, s.protectedLimit)
	s.spill(Window, Probation, s.windowLimit)
}

// MainLimit returns the bytes that the main part may hold.
func (s *Segments) MainLimit() int64 { return s.mainLimit }

// Shortfall returns how many bytes main must lose to take size more.
func (s *Segments) Shortfall(size int64) int64 {
	return s.lists[Probation].bytes + s.lists[Protected].bytes - s.mainLimit + size
}

// Enter takes in a new node. It becomes a candidate if it is larger than the
// window; otherwise the window's oldest do, until it fits.
func (s *Segments) Enter(id ID) {
	if s.table.At(id).Size > s.windowLimit {
		s.Place(id, Candidates)
		return
	}
	s.Place(id, Window)
	s.spill(Window, Candidates, s.windowLimit)
}

// Place puts a node that is in no list at the new end of a segment.
func (s *Segments) Place(id ID, to Segment) {
	s.table.At(id).Value = to
	s.table.Push(&s.lists[to], id)
}

// Unlink takes a node out of its segment.
func (s *Segments) Unlink(id ID) { s.table.Unlink(&s.lists[s.table.At(id).Value], id) }

// Move takes a node to the new end of a segment.
func (s *Segments) Move(id ID, to Segment) {
	s.Unlink(id)
	s.Place(id, to)
}

// Refresh moves a node as a hit does: to the new end, and out of probation.
func (s *Segments) Refresh(id ID) {
	if s.table.At(id).Value == Window {
		s.Move(id, Window)
		return
	}
	s.Move(id, Protected)
	s.spill(Protected, Probation, s.protectedLimit)
}

func (s *Segments) spill(from, to Segment, limit int64) {
	for list := &s.lists[from]; list.bytes > limit; {
		s.Move(list.oldest, to)
	}
}

// Candidate returns the newest candidate, or None.
func (s *Segments) Candidate() ID { return s.lists[Candidates].newest }

// Victim returns main's first node in order of eviction, or None.
func (s *Segments) Victim() ID {
	if id := s.lists[Probation].oldest; id != None {
		return id
	}
	return s.lists[Protected].oldest
}

// VictimAfter returns main's next node in order of eviction, or None.
func (s *Segments) VictimAfter(id ID) ID {
	n := s.table.At(id)
	if n.newer == None && n.Value == Probation {
		return s.lists[Protected].oldest
	}
	return n.newer
}
