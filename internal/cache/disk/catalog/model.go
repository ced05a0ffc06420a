package catalog

import "github.com/scion-cache/scion-proxy/internal/cache/disk/format"

// Model is a disk tier without files, whose writes are done at once.
type Model struct {
	*Catalog
	// Written counts the bytes of records and their summaries, copies included.
	Written int64
	// summaries stand for the files.
	summaries map[uint32][]format.Entry
}

// NewModel returns an empty Model.
func NewModel(config Config) *Model {
	return &Model{Catalog: New(config), summaries: make(map[uint32][]format.Entry)}
}

// Offer writes a record whose id has no slot, if it is admitted. Ids must be
// spread evenly, as hashes are.
func (m *Model) Offer(id uint64, size int64) {
	if size > format.MaxRecord || !m.Admit(format.Label{ID: id, Size: uint32(size), Target: uint32(id)}) {
		return
	}
	for !m.HasRoom(Fresh, uint32(size)) {
		for !m.Trim() {
		}
		segments, worthCopying := m.Emptiest()
		if len(segments) == 0 {
			m.Remove(m.Find(id))
			return
		}
		for _, segment := range segments {
			m.reclaim(segment, worthCopying)
		}
	}
	m.write(Fresh, m.Find(id))
}

func (m *Model) reclaim(segment *Segment, worthCopying bool) {
	entries := m.summaries[segment.Number]
	at := format.Place{Segment: segment.Number, Offset: format.StartSize}
	for _, e := range entries {
		if worthCopying && m.Survives(e.ID, at) && m.HasRoom(Copies, e.Size) {
			m.write(Copies, m.Find(e.ID))
		}
		at.Offset += e.Size
	}
	delete(m.summaries, segment.Number)
	m.ForgetRecords(segment, entries)
	m.Forget(segment)
}

func (m *Model) write(stream Stream, s *Slot) {
	m.Move(s, m.Place(stream, s.Size))
	m.summaries[s.Segment] = append(m.summaries[s.Segment], format.Entry{Label: s.Label()})
	m.Written += int64(s.Size) + format.EntrySize
}
