package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// A record of up to firstRead bytes takes one call. Of a larger one, or when
// only the head is wanted, the first call reads headRead.
const (
	firstRead = 64 << 10
	headRead  = 2 << 10
)

// errAgeUnknown ends a record as damage does. It would otherwise stay fresh for
// too long, and count as newer than any response that should replace it.
var errAgeUnknown = fmt.Errorf("it is dated in the future, so the clock has gone back or %w", format.ErrDamaged)

var readBuffers = sync.Pool{New: func() any { return new([firstRead]byte) }}

// readHead reads a record without its body.
func (s *shared) readHead(seen *sighting) (format.Record, error) {
	r, _, err := s.read(seen, readMode{})
	return r, err
}

// readMode says how a record is read.
type readMode struct {
	body bodyMode
	// hasty makes the read fail with errWouldWait rather than wait.
	hasty bool
}

type bodyMode int

const (
	noBody bodyMode = iota
	wholeBody
	// streamedBody leaves a body in its file, unless it is at most smallBody.
	streamedBody
)

const smallBody = 4 << 10

// read returns a record and, if asked, its body, with their checksums checked.
func (s *shared) read(seen *sighting, mode readMode) (r format.Record, body store.Body, err error) {
	if seen.write != nil {
		return seen.write.record, seen.write.body, nil
	}
	buffer := readBuffers.Get().(*[firstRead]byte)
	ahead := buffer[:min(seen.Size, headRead)]
	if mode.body != noBody && seen.Size <= firstRead {
		ahead = buffer[:seen.Size]
	}
	read := func(file io.ReaderAt) error {
		if err := format.ReadAt(file, ahead, int64(seen.Offset)); err != nil {
			return err
		}
		if r, err = s.secret.ReadRecord(file, seen.Place, ahead); err != nil {
			return err
		}
		if r.ID != seen.ID {
			return format.ErrDamaged
		}
		if r.Facts.Arrived > s.now().UnixNano() {
			return errAgeUnknown
		}
		source := bodyReader{file: file, ahead: ahead[min(r.BodyOffset(), int64(len(ahead))):], offset: int64(seen.Offset) + r.BodyOffset()}
		switch {
		case mode.body == noBody:
			return nil
		case mode.body == streamedBody && r.BodySize() > smallBody:
			body, err = s.newStream(seen.Place, &r, &source, buffer)
			buffer = nil
		default:
			body, err = store.ReadBody(&source, r.BodySize())
		}
		if err == nil && source.sum != r.BodySum {
			return format.ErrDamaged
		}
		return err
	}
	if mode.hasty {
		err = s.handles.try(seen.Segment, read)
	} else {
		err = s.handles.use(seen.Segment, read)
	}
	if buffer != nil {
		readBuffers.Put(buffer)
	}
	if err != nil && !errors.Is(err, errWouldWait) {
		err = fmt.Errorf("%s at byte %d: %w", segmentName(seen.Segment), seen.Offset, err)
	}
	return r, body, err
}

// noteRead tells health how a read went, unless that says nothing of the disk.
func (s *shared) noteRead(err error) {
	if !errors.Is(err, errReclaimed) && !errors.Is(err, errWouldWait) {
		s.health.note(reading, err)
	}
}

// bodyReader sums what it reads: first the bytes that are at hand, then the file.
type bodyReader struct {
	file   io.ReaderAt
	ahead  []byte
	offset int64
	sum    uint32
}

func (b *bodyReader) Read(p []byte) (int, error) {
	p = p[:min(len(p), chunkSize)]
	had := copy(p, b.ahead)
	b.ahead = b.ahead[had:]
	if had < len(p) {
		if err := format.ReadAt(b.file, p[had:], b.offset+int64(had)); err != nil {
			return 0, err
		}
	}
	b.offset += int64(len(p))
	b.sum = format.Checksum(b.sum, p)
	return len(p), nil
}

// giveUp deals with a failed read of a record that is still in its place. It
// needs the lock, and the caller tells health afterwards.
func (x *index) giveUp(id uint64, err error) {
	if errors.Is(err, format.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		x.kill(id)
	}
}

// examine reads the head of the record with id, and applies the purges to it.
// The record is empty if there is none. An error means that it stays unexamined.
func (s *shared) examine(id uint64, hasty bool) (r format.Record, err error) {
	x := s.index
	for {
		x.mu.Lock()
		slot := x.Find(id)
		if slot == nil {
			x.mu.Unlock()
			return format.Record{}, nil
		}
		seen := x.sight(slot)
		x.mu.Unlock()

		r, _, err = s.read(&seen, readMode{hasty: hasty})
		screened := x.screen(&r)

		x.mu.Lock()
		slot = x.still(&seen)
		var alive bool
		if slot != nil && err == nil {
			alive = x.applyPurges(slot, &r, screened)
		} else if slot != nil {
			x.giveUp(id, err)
		}
		x.mu.Unlock()
		switch {
		case slot == nil:
		case alive:
			return r, nil
		case err == nil:
			return format.Record{}, nil
		default:
			s.noteRead(err)
			return format.Record{}, err
		}
	}
}
