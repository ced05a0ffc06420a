package disk

import (
	"bufio"
	"errors"
	"io"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

// A sync comes early once so many files, or bytes, wait for one.
const (
	mostUnsynced      = 32
	mostUnsyncedBytes = 32 << 20
)

// appender adds records to segment files, ends each with its summary, and syncs them.
type appender struct {
	*shared
	// files are those that are open for more records, or not synced yet.
	files  []*segmentFile
	buffer *bufio.Writer
	// unsynced counts bytes, and created is set while a file's name is not synced.
	unsynced int64
	created  bool
}

type segmentFile struct {
	folder.File
	appender *appender
	number   uint32
	length   int64
	entries  []format.Entry
	// closed is set once it has its summary, and dirty while it needs a sync.
	closed, dirty bool
}

func (f *segmentFile) Write(p []byte) (int, error) {
	a := f.appender
	if err := a.meter.write(a.ctx, f.File, p, f.length); err != nil {
		return 0, err
	}
	f.length, f.dirty = f.length+int64(len(p)), true
	if a.unsynced += int64(len(p)); a.unsynced >= mostUnsyncedBytes {
		a.unsynced = 0
		return len(p), f.Sync()
	}
	return len(p), nil
}

// append writes a record at the place that the catalog gave it. After an error
// the caller must call abandon.
func (a *appender) append(at format.Place, r *format.Record, writeBody func(io.Writer) error) error {
	f, err := a.fileFor(at)
	if err != nil {
		return err
	}
	a.buffer.Reset(f)
	start := a.buffer.AvailableBuffer()
	if at.Offset == format.StartSize {
		start = format.AppendStart(start)
	}
	_, _ = a.buffer.Write(a.secret.AppendRecord(start, at, r)) // the buffer keeps its error
	if err := writeBody(a.buffer); err != nil {
		return err
	}
	if err := a.buffer.Flush(); err != nil {
		return err
	}
	f.entries = append(f.entries, r.Entry)
	if at.Offset == format.StartSize {
		return a.closeFull()
	}
	return nil
}

func (a *appender) fileFor(at format.Place) (*segmentFile, error) {
	for _, f := range a.files {
		if f.number == at.Segment {
			return f, nil
		}
	}
	file, err := a.folder.Create(segmentName(at.Segment))
	if err != nil {
		return nil, err
	}
	f := &segmentFile{File: file, appender: a, number: at.Segment}
	a.files, a.created = append(a.files, f), true
	return f, nil
}

// closeFull gives a summary to each segment that takes no more records.
func (a *appender) closeFull() error {
	for _, f := range a.files {
		if f.closed || a.isOpen(f.number) {
			continue
		}
		if _, err := f.Write(a.secret.AppendSummary(nil, f.number, f.entries)); err != nil {
			return err
		}
		f.closed, f.entries = true, nil
	}
	if len(a.files) >= mostUnsynced {
		return a.sync(nil)
	}
	return nil
}

func (a *appender) isOpen(number uint32) bool {
	a.index.mu.Lock()
	defer a.index.mu.Unlock()
	return a.index.IsOpen(number)
}

// sync makes the given segments survive a power cut, or all if there are none.
func (a *appender) sync(only []uint32) error {
	var failed error
	a.files = slices.DeleteFunc(a.files, func(f *segmentFile) bool {
		if only != nil && !slices.Contains(only, f.number) {
			return false
		}
		if f.dirty {
			failed = errors.Join(failed, f.Sync())
			f.dirty = false
		}
		if f.closed {
			f.Close()
		}
		return f.closed
	})
	if only == nil {
		a.unsynced = 0
	}
	if failed != nil || !a.created {
		return failed
	}
	a.created = false
	return a.folder.Sync()
}

// drop spares a segment that is about to be deleted its sync.
func (a *appender) drop(number uint32) {
	a.files = slices.DeleteFunc(a.files, func(f *segmentFile) bool {
		if f.number == number {
			f.Close()
		}
		return f.number == number
	})
}

// abandon adds nothing more to the present files, whose ends are now unknown.
// They can be read without a summary.
func (a *appender) abandon() {
	a.index.mu.Lock()
	a.index.CloseSegments()
	a.index.mu.Unlock()
	for _, f := range a.files {
		f.closed = true
	}
	_ = a.sync(nil) // the caller reports the first error
}
