package trace

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// spoolAfter is the number of requests past which a spool moves to disk.
	spoolAfter = 8 * BatchSize
	// A spooled batch is its two counts, its requests, and its details.
	countsSize, requestSize, detailSize = 4, 24, 16
)

// scratchFile returns a temporary file that has no name, and so vanishes
// however the process ends.
func scratchFile() (*os.File, error) {
	file, err := os.CreateTemp("", "scion-trace-")
	if err != nil {
		return nil, fmt.Errorf("cannot make a temporary file (set TMPDIR to a folder with room): %w", err)
	}
	if err := os.Remove(file.Name()); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// fromStart reads a file at an offset of its own, beside any other readers.
func fromStart(file *os.File) io.Reader {
	return io.NewSectionReader(file, 0, math.MaxInt64)
}

// spool keeps what was read once: standard input cannot be read again, and text
// is too slow to parse for every run. The traces of a set share one, so that
// thousands of them need one open file. All writing precedes all reading.
type spool struct {
	// pending is all the data until there is a file, and then what it has yet to get.
	pending []byte
	file    *os.File
	length  int64
	users   atomic.Int64
}

// keep appends batches, and returns a sequence that reads them again.
func (s *spool) keep(batches iter.Seq2[batch, error]) (iter.Seq2[batch, error], error) {
	start := s.length
	for b, err := range batches {
		if err != nil {
			return nil, err
		}
		if err := s.append(b); err != nil {
			return nil, err
		}
	}
	length := s.length - start
	return func(yield func(batch, error) bool) {
		var data io.ReaderAt = bytes.NewReader(s.pending)
		if s.file != nil {
			data = s.file
		}
		readSpooled(bufio.NewReader(io.NewSectionReader(data, start, length)), yield)
	}, nil
}

func (s *spool) append(b batch) error {
	before := len(s.pending)
	s.pending = appendSpooled(s.pending, b)
	s.length += int64(len(s.pending) - before)
	if s.length < spoolAfter*requestSize {
		return nil
	}
	if s.file == nil {
		file, err := scratchFile()
		if err != nil {
			return err
		}
		s.file = file
	}
	if _, err := s.file.Write(s.pending); err != nil {
		return fmt.Errorf("cannot write a temporary copy (set TMPDIR to a folder with room): %w", err)
	}
	s.pending = s.pending[:0]
	return nil
}

// release frees the file once its last user has no need of it.
func (s *spool) release() error {
	if s.users.Add(-1) > 0 || s.file == nil {
		return nil
	}
	return s.file.Close()
}

func appendSpooled(data []byte, b batch) []byte {
	data = le.AppendUint16(data, uint16(len(b.requests)))
	data = le.AppendUint16(data, uint16(len(b.details)))
	for _, r := range b.requests {
		data = le.AppendUint64(data, uint64(r.Time))
		data = le.AppendUint64(data, r.ID)
		data = le.AppendUint64(data, uint64(r.Size))
	}
	for _, d := range b.details {
		data = le.AppendUint64(data, uint64(d.OriginTime))
		data = le.AppendUint64(data, uint64(d.Lifetime))
	}
	return data
}

var le = binary.LittleEndian

func readSpooled(r io.Reader, yield func(batch, error) bool) {
	var b batch
	var data []byte
	for {
		var counts [countsSize]byte
		_, err := io.ReadFull(r, counts[:])
		if errors.Is(err, io.EOF) {
			return
		}
		requests, details := int(le.Uint16(counts[:])), int(le.Uint16(counts[2:]))
		data = resize(data, requests*requestSize+details*detailSize)
		if err == nil {
			_, err = io.ReadFull(r, data)
		}
		if err != nil {
			yield(batch{}, fmt.Errorf("cannot read the temporary copy: %w", err))
			return
		}
		b.requests, b.details = resize(b.requests, requests), resize(b.details, details)
		b.decode(data)
		if !yield(b, nil) {
			return
		}
	}
}

func (b batch) decode(data []byte) {
	for i := range b.requests {
		record := data[i*requestSize:][:requestSize]
		b.requests[i] = Request{Time: int64(le.Uint64(record)), ID: le.Uint64(record[8:]), Size: int64(le.Uint64(record[16:]))}
	}
	data = data[len(b.requests)*requestSize:]
	for i := range b.details {
		record := data[i*detailSize:][:detailSize]
		b.details[i] = Detail{OriginTime: time.Duration(le.Uint64(record)), Lifetime: time.Duration(le.Uint64(record[8:]))}
	}
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
