package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

var errCrowded = errors.New("the journal has no room for the purges")

// journal makes the index's purges and marks last. One sync serves all who wait.
type journal struct {
	*shared

	// file is nil when the next write must replace the whole journal.
	file    folder.File
	size    int64
	commits int
	// crowdedSince is set while the purges wait for a sweep to make room for them.
	crowdedSince time.Time

	mu sync.Mutex
	// recorded is the stamp up to which every change is synced. attempted is
	// closed after the next attempt to raise it.
	recorded  format.Stamp
	attempted chan struct{}
}

func newJournal(s *shared) *journal {
	return &journal{shared: s, attempted: make(chan struct{})}
}

// await returns once the changes up to a stamp would survive a power cut, or
// with the reason why they cannot be recorded now.
func (j *journal) await(stamp format.Stamp) error {
	for {
		j.mu.Lock()
		recorded, attempted := j.recorded, j.attempted
		j.mu.Unlock()
		if recorded >= stamp {
			return nil
		}
		if err := j.health.fault(recording); err != nil {
			return err
		}
		signal(j.wakeJournal)
		select {
		case <-attempted:
		case <-j.health.stalled():
		}
	}
}

func (j *journal) run(stop <-chan struct{}) {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return
		case <-j.wakeJournal:
		case <-ticker.C:
			if j.file != nil && j.isDisplaced() {
				j.closeFile()
			}
		}
		j.attempt()
	}
}

// isDisplaced reports whether someone has deleted or exchanged the file, as by
// emptying the folder. The next start would not find what is added to it.
func (j *journal) isDisplaced() bool {
	named, err := j.folder.Open(journalName)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer named.Close()
	size, err := named.Size()
	return err == nil && size != j.size
}

func (j *journal) attempt() {
	err := j.record()
	if errors.Is(err, errCrowded) {
		// The sweeper wakes the journal when it has made room. On a large disk
		// that can take minutes, which no request may wait.
		signal(j.wakeSweeper)
		j.crowdedSince = cmp.Or(j.crowdedSince, time.Now())
		if time.Since(j.crowdedSince) < patience {
			return
		}
	} else {
		j.crowdedSince = time.Time{}
	}
	j.health.note(recording, err)
	j.fitTo(err)
	j.announce()
}

func (j *journal) announce() {
	j.mu.Lock()
	defer j.mu.Unlock()
	close(j.attempted)
	j.attempted = make(chan struct{})
}

// record writes what has changed: as one more frame, or as a new journal.
func (j *journal) record() error {
	x := j.index
	x.mu.Lock()
	if x.purges.size > x.PurgeLimit() {
		x.mu.Unlock()
		return errCrowded
	}
	items, clock := x.unrecorded, x.clock
	items.Clock, items.Floor = x.clock, x.floor
	x.unrecorded = format.Items{}
	var frame []byte
	if x.changed > j.recorded {
		frame = format.AppendFrame(nil, &items)
	}
	// Without a frame, only a journal far too long for the records that are left is worth replacing.
	tooLong := j.size+int64(len(frame)) > x.JournalLimit() && (frame != nil || j.size > 2*x.JournalLimit())
	replace := j.file == nil || tooLong
	if replace {
		items = x.everything()
		x.JournalSize += x.JournalLimit()
	} else {
		x.JournalSize += int64(len(frame))
	}
	x.mu.Unlock()

	var err error
	if replace {
		j.closeFile()
		err = j.replace(j.secret.NewJournal(&items))
	} else if frame != nil {
		err = j.append(frame)
	}
	if err != nil {
		// After a failed sync, nothing in the file can be relied on.
		j.closeFile()
	}

	x.mu.Lock()
	defer x.mu.Unlock()
	x.JournalSize = j.size
	if err != nil {
		return err
	}
	maps.DeleteFunc(x.unsettled, func(_ uint32, killed format.Stamp) bool { return killed <= clock })
	j.mu.Lock()
	defer j.mu.Unlock()
	j.recorded = clock
	return nil
}

func (j *journal) closeFile() {
	if j.file != nil {
		j.file.Close()
		j.file = nil
	}
}

func (j *journal) append(frame []byte) error {
	offset := j.size
	j.size += int64(len(frame))
	if err := j.meter.writeNow(j.file, frame, offset); err != nil {
		return err
	}
	if err := j.file.Sync(); err != nil {
		return err
	}
	j.commits++
	commit, at := format.Commit(j.size, j.commits)
	return j.meter.writeNow(j.file, commit, at)
}

func (j *journal) replace(data []byte) error {
	file, err := j.folder.Create(newJournalName)
	if err != nil {
		return err
	}
	if err = j.meter.writeNow(file, data, 0); err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = j.folder.Rename(newJournalName, journalName)
	}
	if err != nil {
		file.Close()
		_ = j.folder.Remove(newJournalName) // or else the next attempt replaces it
		return err
	}
	j.file, j.size = file, int64(len(data))
	return j.folder.Sync()
}

// close records the last changes. If it cannot, it deletes the journal, so that
// the next start trusts no record.
func (j *journal) close() error {
	defer j.announce()
	j.closeFile()
	err := j.record()
	j.closeFile()
	j.index.mu.Lock()
	lost := j.index.changed > j.recorded
	j.index.mu.Unlock()
	if err != nil && lost {
		return errors.Join(err, removeFile(j.folder, journalName), j.folder.Sync())
	}
	return err
}

func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
