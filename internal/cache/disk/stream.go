package disk

import (
	"errors"
	"io"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

// streamChunk is how much of a streamed body a reader holds at a time.
const streamChunk = 64 << 10

// stream is a body that memory had no room for. It was checked whole when it was
// found, and each chunk is checked again as it is sent. It follows its record
// through a reclaim, and fails if the record is deleted.
type stream struct {
	*shared
	id     uint64
	stored format.Stamp
	// at is where the record was found, and skip the length of what precedes its body.
	at         format.Place
	skip, size int64
	// sums[n] is the body's checksum up to chunk n.
	sums []uint32
}

// newStream checks a body without keeping it.
func (s *shared) newStream(file io.ReaderAt, at format.Place, r *format.Record) (*stream, error) {
	b := &stream{shared: s, id: r.ID, stored: r.Stored, at: at, skip: r.BodyOffset(), size: r.BodySize(), sums: []uint32{0}}
	buffer := readBuffers.Get().(*[firstRead]byte)
	defer readBuffers.Put(buffer)
	var sum uint32
	for offset := int64(0); offset < b.size; offset += streamChunk {
		chunk := buffer[:min(b.size-offset, streamChunk)]
		if err := format.ReadAt(file, chunk, int64(at.Offset)+b.skip+offset); err != nil {
			return nil, err
		}
		sum = format.Checksum(sum, chunk)
		b.sums = append(b.sums, sum)
	}
	if sum != r.BodySum {
		return nil, format.ErrDamaged
	}
	return b, nil
}

// WriteRange implements store.Source.
func (b *stream) WriteRange(w io.Writer, start, end int64) error {
	end = min(end, b.size)
	flusher, _ := w.(interface{ Flush() error })
	// The buffer is not pooled: after an error, w may still hold it.
	buffer, at := make([]byte, streamChunk), b.at
	for n := start / streamChunk; n*streamChunk < end; n++ {
		offset := n * streamChunk
		chunk := buffer[:min(b.size-offset, streamChunk)]
		err := b.readChunk(at, n, chunk)
		if err != nil && b.follow(&at) {
			err = b.readChunk(at, n, chunk)
		}
		if err != nil {
			return err
		}
		if _, err := w.Write(chunk[max(start-offset, 0):min(end-offset, int64(len(chunk)))]); err != nil {
			return err
		}
		// A sink may keep what it is given until it is flushed.
		if flusher != nil {
			if err := flusher.Flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *stream) readChunk(at format.Place, n int64, chunk []byte) error {
	err := b.handles.use(at.Segment, func(file io.ReaderAt) error {
		return format.ReadAt(file, chunk, int64(at.Offset)+b.skip+n*streamChunk)
	})
	if err == nil && format.Checksum(b.sums[n], chunk) != b.sums[n+1] {
		err = format.ErrDamaged
	}
	if errors.Is(err, format.ErrDamaged) {
		b.health.note(reading, err)
	}
	return err
}

// follow reports whether the record has a copy at another place, and sets at to it.
func (b *stream) follow(at *format.Place) bool {
	x := b.index
	x.mu.Lock()
	var seen sighting
	if s := x.Find(b.id); s != nil {
		seen = x.sight(s)
	}
	x.mu.Unlock()
	if seen.Segment == 0 || seen.Place == *at {
		return false
	}
	r, err := b.readHead(&seen)
	*at = seen.Place
	return err == nil && r.Stored == b.stored
}
