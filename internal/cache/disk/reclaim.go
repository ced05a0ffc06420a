package disk

import (
	"errors"
	"io"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

// reclaimer frees room: it copies a segment's survivors, syncs the copies,
// deletes the segment, syncs the folder, and only then forgets the segment.
type reclaimer struct {
	*shared
	appender *appender
	journal  *journal
	// doomed are the segments whose deletion is not synced yet. They may hold
	// the originals of copies, so no other segment may go before them.
	doomed []doomedSegment
}

type doomedSegment struct {
	*catalog.Segment
	entries []format.Entry
}

// move is a copy that the index does not point to yet.
type move struct {
	format.Entry
	from, to format.Place
}

// makeRoom reports false if there is nothing left to reclaim.
func (c *reclaimer) makeRoom() (found bool, err error) {
	return c.round(func() ([]*catalog.Segment, bool) { return c.index.Emptiest() })
}

// tidy is makeRoom for files that are over the capacity, or mostly dead.
func (c *reclaimer) tidy() (found bool, err error) {
	return c.round(func() ([]*catalog.Segment, bool) {
		if c.index.Overfull() {
			return c.index.Emptiest()
		}
		return c.index.Wasteful(), true
	})
}

func (c *reclaimer) round(choose func() (segments []*catalog.Segment, worthCopying bool)) (found bool, err error) {
	if len(c.doomed) > 0 {
		return true, c.deleteDoomed()
	}
	if err := c.shrinkBookkeeping(); err != nil {
		return false, err
	}
	for trimmed := false; !trimmed; {
		c.index.mu.Lock()
		trimmed = c.index.Trim()
		c.index.mu.Unlock()
	}
	c.index.mu.Lock()
	segments, worthCopying := choose()
	c.index.mu.Unlock()
	if len(segments) == 0 {
		return false, nil
	}

	// Without a journal, the stamps of this run may be used again by the next.
	worthCopying = worthCopying && !c.health.fails(recording)
	// A disk that takes no copies may be full, and needs the deletion all the more.
	err = c.appender.closeFull()
	var moves []move
	for _, segment := range segments {
		doomed := doomedSegment{segment, c.entriesOf(segment.Number)}
		c.doomed = append(c.doomed, doomed)
		if worthCopying && err == nil {
			moves, err = c.copySurvivors(moves, doomed)
		}
	}
	if err == nil && len(moves) > 0 {
		err = c.appender.sync(destinations(moves))
	}
	c.finish(moves, err == nil)
	return true, errors.Join(err, c.deleteDoomed())
}

// shrinkBookkeeping keeps objects from being evicted for a journal or standings
// that were written for far more records, as after a cut in capacity.
func (c *reclaimer) shrinkBookkeeping() error {
	x := c.index
	x.mu.Lock()
	longJournal, longStandings := x.JournalSize > 2*x.JournalLimit(), x.StandingsSize > x.StandingsLimit()
	var stamp format.Stamp
	if longJournal {
		stamp = x.change()
	}
	x.mu.Unlock()

	if longJournal {
		_ = c.journal.await(stamp) // the journal reports its own faults
	}
	if !longStandings {
		return nil
	}
	if err := removeFile(c.folder, standingsName); err != nil {
		return err
	}
	c.requested.Store(true)
	x.mu.Lock()
	defer x.mu.Unlock()
	x.StandingsSize = 0
	return nil
}

// entriesOf returns none for a segment that cannot be read. Its records are lost.
func (c *reclaimer) entriesOf(number uint32) []format.Entry {
	file, err := c.folder.Open(segmentName(number))
	if err != nil {
		return nil
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil
	}
	summaries := format.SummaryReader{Secret: c.secret}
	entries, err := summaries.ReadEntries(file, number, size)
	if err != nil {
		c.health.note(reading, err)
	}
	return entries
}

func (c *reclaimer) copySurvivors(moves []move, segment doomedSegment) ([]move, error) {
	next := format.Place{Segment: segment.Number, Offset: format.StartSize}
	for _, e := range segment.entries {
		from := next
		next.Offset += e.Size
		r, to := c.placeCopy(e.ID, from)
		if to.Segment == 0 {
			continue
		}
		moves = append(moves, move{r.Entry, from, to})
		// The copy keeps the body's checksum, so damage is still found when it is read.
		err := c.appender.append(to, &r, func(out io.Writer) error {
			return c.handles.use(from.Segment, func(file io.ReaderAt) error {
				_, err := io.CopyN(out, io.NewSectionReader(file, int64(from.Offset)+r.BodyOffset(), r.BodySize()), r.BodySize())
				return err
			})
		})
		if err != nil {
			return moves, err
		}
	}
	return moves, nil
}

// placeCopy returns no place for a record that is not to be copied.
func (c *reclaimer) placeCopy(id uint64, from format.Place) (r format.Record, to format.Place) {
	x := c.index
	x.mu.Lock()
	survives := x.Survives(id, from)
	x.mu.Unlock()
	if !survives {
		return r, to
	}
	r, err := c.readHead(&sighting{Slot: catalog.Slot{ID: id, Place: from}})
	if err != nil {
		c.health.note(reading, err)
		return r, to
	}
	if r.UselessAt != 0 && r.UselessAt <= c.now().UnixNano() {
		return r, to
	}

	screened := x.screen(&r)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.Survives(id, from) && x.HasRoom(catalog.Copies, r.Size) && x.applyPurges(x.Find(id), &r, screened) {
		to = x.stampAndPlace(catalog.Copies, x.Find(id), &r)
	}
	return r, to
}

func destinations(moves []move) (segments []uint32) {
	for _, m := range moves {
		segments = append(segments, m.to.Segment)
	}
	return slices.Compact(segments)
}

// finish points the slots at their copies. A copy that gets no slot may still be
// on the disk, so its segment keeps a mark for it.
func (c *reclaimer) finish(moves []move, synced bool) {
	x := c.index
	for batch := range slices.Chunk(moves, lockBatch) {
		x.mu.Lock()
		for _, m := range batch {
			s := x.Find(m.ID)
			unchanged := s != nil && s.Place == m.from
			if unchanged && synced {
				x.Move(s, m.to)
				continue
			}
			if unchanged {
				x.kill(m.ID)
			}
			segment := x.Segment(m.to.Segment)
			segment.Marks = append(segment.Marks, format.Mark{ID: m.ID, Stamp: m.Written + 1})
		}
		x.mu.Unlock()
	}
}

func (c *reclaimer) deleteDoomed() error {
	for _, segment := range c.doomed {
		c.appender.drop(segment.Number)
		c.handles.bar(segment.Number)
		if err := removeFile(c.folder, segmentName(segment.Number)); err != nil {
			return err
		}
	}
	if err := c.folder.Sync(); err != nil {
		return err
	}
	x := c.index
	for _, segment := range c.doomed {
		for batch := range slices.Chunk(segment.entries, lockBatch) {
			x.mu.Lock()
			x.killRenewals(x.ForgetRecords(segment.Segment, batch))
			x.mu.Unlock()
		}
		x.mu.Lock()
		x.killRenewals(x.Forget(segment.Segment))
		x.mu.Unlock()
		c.handles.forget(segment.Number)
	}
	c.doomed = nil
	return nil
}

func (x *index) killRenewals(ids []uint64) {
	for _, id := range ids {
		x.killRenewal(id)
	}
}
