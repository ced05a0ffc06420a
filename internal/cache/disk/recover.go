package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

// runStamps is more stamps than one run uses. A start skips them, so its stamps
// are later than any in the folder, even in records that it could not read.
const runStamps = 1 << 42

// errOldJournal means that the journal was put back from a copy, and lacks the purges since.
var errOldJournal = errors.New("it is older than the records")

// foreignError names something in the folder that the tier did not put there.
type foreignError struct{ name string }

func (e foreignError) Error() string {
	return fmt.Sprintf("it holds %q, which is not the cache's; choose an empty folder", e.name)
}

// recovery builds an index from a folder that is locked. It reads the journal and
// the summaries, and bodies only where a crash has left two records with one id.
type recovery struct {
	*shared
	// marks holds the stamp of the latest mark that ends an id, and softMarks the latest that expires it.
	marks     map[uint64]format.Stamp
	softMarks map[uint64]format.Mark
	summaries format.SummaryReader
	// err is the first from reading rivals.
	err error
}

// recover fills the index, and takes over the folder's secret.
func (s *shared) recover() error {
	segments, err := s.listSegments()
	if err != nil {
		return err
	}
	data, err := readFile(s.folder, journalName)
	var secret format.Secret
	var items format.Items
	if err == nil {
		secret, items, err = format.ReadJournal(data)
	}
	if errors.Is(err, format.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return s.startEmpty(segments, err)
	}
	if err != nil {
		return err
	}

	s.secret, s.index.JournalSize = secret, int64(len(data))
	r := recovery{shared: s, marks: make(map[uint64]format.Stamp), softMarks: make(map[uint64]format.Mark)}
	r.summaries.Secret = secret
	r.applyJournal(&items)
	r.reserve(segments)
	for _, info := range segments {
		err := r.readSegment(info)
		if errors.Is(err, errOldJournal) {
			return s.startEmpty(segments, err)
		}
		if err != nil {
			return err
		}
	}
	s.index.Restored(r.newestSound)
	r.readStandings()
	return r.err
}

// startEmpty gives up the records of a folder whose journal has a fault.
func (s *shared) startEmpty(segments []folder.Info, fault error) error {
	if len(segments) > 0 {
		s.health.errors.Add(1)
		s.health.logger.Warn("the disk's journal is missing or damaged, so what was purged is unknown; the disk starts empty", zap.Error(fault))
	}
	s.secret, s.index = newSecret(), newIndex(s.settings.Load().Config)
	return s.deleteAll(segments)
}

// listSegments returns the segments in the order of their numbers.
func (s *shared) listSegments() ([]folder.Info, error) {
	members, err := s.folder.List()
	if err != nil {
		return nil, err
	}
	var segments []folder.Info
	for _, m := range members {
		switch {
		case m.Name == "lost+found" && !m.Regular:
			// The folder is a file system of its own.
		case m.Regular && segmentNumber(m.Name) != 0:
			segments = append(segments, m)
		case !m.Regular || !slices.Contains([]string{journalName, newJournalName, standingsName}, m.Name):
			return nil, foreignError{m.Name}
		}
	}
	slices.SortFunc(segments, func(a, b folder.Info) int { return cmp.Compare(a.Name, b.Name) })
	return segments, nil
}

// deleteAll syncs the deletion before a new journal can vouch for the folder.
func (s *shared) deleteAll(segments []folder.Info) error {
	for _, info := range append(segments, folder.Info{Name: standingsName}) {
		if err := removeFile(s.folder, info.Name); err != nil {
			return err
		}
	}
	return s.folder.Sync()
}

func (r *recovery) applyJournal(items *format.Items) {
	x := r.index
	x.clock, x.floor, x.meanings = items.Clock+runStamps, items.Floor, items.Meanings
	for _, p := range items.Purges {
		if p.Stamp > x.floor {
			x.purges.add(p)
		}
	}
	for _, m := range items.Marks {
		if m.ExpiredAt == 0 {
			r.marks[m.ID] = max(r.marks[m.ID], m.Stamp)
		} else if m.Stamp > r.softMarks[m.ID].Stamp {
			r.softMarks[m.ID] = m
		}
	}
}

// reserve spares the index from growing step by step, which would double its memory for a while.
func (r *recovery) reserve(segments []folder.Info) {
	var records int
	for _, info := range segments {
		_ = r.handles.use(segmentNumber(info.Name), func(file io.ReaderAt) error { // readSegment meets any error again
			records += format.GuessEntries(file, info.Size)
			return nil
		})
	}
	r.index.Reserve(records)
}

func (r *recovery) readSegment(info folder.Info) error {
	number := segmentNumber(info.Name)
	var entries []format.Entry
	err := r.handles.use(number, func(file io.ReaderAt) (err error) {
		entries, err = r.summaries.ReadEntries(file, number, info.Size)
		return err
	})
	if err != nil {
		return err
	}
	segment := r.index.Adopt(number, info.Size, len(entries))
	at := format.Place{Segment: number, Offset: format.StartSize}
	for _, e := range entries {
		switch soft := r.softMarks[e.ID]; {
		case e.Written > r.index.clock:
			return errOldJournal
		case e.Written < r.index.floor:
		case e.Written < r.marks[e.ID]:
			segment.Marks = append(segment.Marks, format.Mark{ID: e.ID, Stamp: e.Written + 1})
		case e.Written < soft.Stamp:
			r.index.Restore(e, at, soft.ExpiredAt)
			r.index.anyExpired = true
		default:
			r.index.Restore(e, at, 0)
		}
		at.Offset += e.Size
	}
	return nil
}

// newestSound chooses among records with one id: an original and its copy, or a
// response and its successor. A crash may have torn the newer. The sound ones
// that lose get a mark.
func (r *recovery) newestSound(rivals []catalog.Slot) (chosen int) {
	chosen = -1
	written := make([]format.Stamp, len(rivals))
	for i, s := range rivals {
		record, _, err := r.read(&sighting{Slot: s}, readMode{body: streamedBody})
		if err != nil {
			if !errors.Is(err, format.ErrDamaged) {
				r.err = cmp.Or(r.err, err)
			}
			continue
		}
		written[i] = record.Written
		if chosen < 0 || written[i] > written[chosen] {
			chosen = i
		}
	}
	for i, s := range rivals {
		if i != chosen && written[i] != 0 {
			segment := r.index.Segment(s.Segment)
			segment.Marks = append(segment.Marks, format.Mark{ID: s.ID, Stamp: written[i] + 1})
		}
	}
	return chosen
}

// readStandings does without any that it cannot read.
func (r *recovery) readStandings() {
	file, err := r.folder.Open(standingsName)
	if err != nil {
		return
	}
	defer file.Close()
	r.index.StandingsSize, _ = file.Size()
	buffer := make([]byte, min(r.index.StandingsSize, chunkSize))
	items := format.Items{Standings: make([]format.Standing, 0, len(buffer)/format.StandingSize)}
	for offset, length := int64(0), -1; length != 0; offset += int64(length) {
		n, _ := file.ReadAt(buffer, offset)
		items.Standings = items.Standings[:0]
		length = format.ReadFrames(buffer[:n], &items)
		for _, standing := range items.Standings {
			r.index.SetStanding(standing)
		}
	}
}
