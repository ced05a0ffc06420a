package disk

import (
	"errors"
	"io"
	"sync/atomic"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// streamChunk is how much of a streamed body a reader holds at a time.
const streamChunk = firstRead

// stream is a body that memory has no room or no use for. It was checked whole
// when it was found, and each chunk that is read again is checked again. It
// follows its record through a reclaim, and fails if the record is deleted.
type stream struct {
	*shared
	id     uint64
	stored format.Stamp
	// at is where the record was found, and skip the length of what precedes its body.
	at         format.Place
	skip, size int64
	// sums[n] is the body's checksum up to chunk n.
	sums []uint32
	// whole, if set, still holds the whole record. The first reader takes it.
	whole atomic.Pointer[[firstRead]byte]
}

// newStream sums a body without keeping it. It takes over the buffer in which the record begins.
func (s *shared) newStream(at format.Place, r *format.Record, source *bodyReader, buffer *[firstRead]byte) (store.Body, error) {
	b := &stream{shared: s, id: r.ID, stored: r.Stored, at: at, skip: r.BodyOffset(), size: r.BodySize(), sums: make([]uint32, 1, 2)}
	if int64(len(source.ahead)) == b.size {
		source.sum = format.Checksum(0, source.ahead)
		b.sums = append(b.sums, source.sum)
		b.whole.Store(buffer)
		return store.Streamed(b, b.size), nil
	}
	defer readBuffers.Put(buffer)
	source.ahead = nil
	for offset := int64(0); offset < b.size; offset += streamChunk {
		if _, err := io.ReadFull(source, buffer[:min(b.size-offset, streamChunk)]); err != nil {
			return store.Body{}, err
		}
		b.sums = append(b.sums, source.sum)
	}
	return store.Streamed(b, b.size), nil
}

// WriteRange implements store.Source. After an error w may still hold the
// buffer, so that is not used again.
func (b *stream) WriteRange(w io.Writer, start, end int64) error {
	end = min(end, b.size)
	if start >= end {
		return nil
	}
	buffer := b.whole.Swap(nil)
	var err error
	if buffer != nil {
		err = writeAndFlush(w, buffer[b.skip+start:b.skip+end])
	} else {
		buffer = readBuffers.Get().(*[firstRead]byte)
		err = b.writeChunks(w, start, end, buffer[:])
	}
	if err == nil {
		readBuffers.Put(buffer)
	}
	return err
}

func (b *stream) writeChunks(w io.Writer, start, end int64, buffer []byte) error {
	at := b.at
	for n := start / streamChunk; n*streamChunk < end; n++ {
		offset := n * streamChunk
		chunk := buffer[:min(b.size-offset, streamChunk)]
		err := b.readChunk(at, n, chunk)
		if err != nil && b.follow(&at) {
			err = b.readChunk(at, n, chunk)
		}
		if err == nil {
			err = writeAndFlush(w, chunk[max(start-offset, 0):min(end-offset, int64(len(chunk)))])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// writeAndFlush flushes because a sink may keep what it is given until then.
func writeAndFlush(w io.Writer, p []byte) error {
	if _, err := w.Write(p); err != nil {
		return err
	}
	if flusher, ok := w.(interface{ Flush() error }); ok {
		return flusher.Flush()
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
