package trace

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"
)

const (
	// spoolAfter is the number of requests past which a trace moves to disk.
	spoolAfter = 8 * BatchSize
	// maxTotalBytes leaves the counters of bytes room for one more batch.
	maxTotalBytes = math.MaxInt64 - BatchSize*MaxSize
)

// MaxSize is the largest object, 1 PiB.
const MaxSize = 1 << 50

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

// spool reads batches once and makes them t's content: standard input cannot
// be read again, and text is too slow to parse for every run.
func (t *Trace) spool(ctx context.Context, batches iter.Seq2[[]Request, error]) error {
	var (
		pending []Request
		file    *os.File
		data    []byte
		total   int64
	)
	flush := func() (err error) {
		if file == nil {
			if file, err = scratchFile(); err != nil {
				return err
			}
			t.closer = file
		}
		data, pending = appendSpooled(data[:0], pending), pending[:0]
		if _, err := file.Write(data); err != nil {
			return fmt.Errorf("cannot write a temporary copy (set TMPDIR to a folder with room): %w", err)
		}
		return nil
	}
	for batch, err := range batches {
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		for _, r := range batch {
			total += r.Size
		}
		if total >= maxTotalBytes {
			return errors.New("the sizes add up to more than the limit of 4 EiB; is the size column the right one?")
		}
		if pending = append(pending, batch...); len(pending) >= spoolAfter {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if file == nil {
		t.batches = sliceBatches(pending)
		return nil
	}
	t.batches = func(yield func([]Request, error) bool) {
		recordBatches(fromStart(file), decodeSpooled)(yield)
	}
	return flush()
}

// fromStart reads a file at an offset of its own, beside any other readers.
func fromStart(file *os.File) io.Reader {
	return io.NewSectionReader(file, 0, math.MaxInt64)
}

func appendSpooled(data []byte, requests []Request) []byte {
	for _, r := range requests {
		data = binary.LittleEndian.AppendUint64(data, uint64(r.Time))
		data = binary.LittleEndian.AppendUint64(data, r.ID)
		data = binary.LittleEndian.AppendUint64(data, uint64(r.Size))
	}
	return data
}

func decodeSpooled(batch []Request, data []byte) {
	for i := range batch {
		record := data[i*recordSize:][:recordSize]
		batch[i] = Request{
			Time: int64(binary.LittleEndian.Uint64(record)),
			ID:   binary.LittleEndian.Uint64(record[8:]),
			Size: int64(binary.LittleEndian.Uint64(record[16:])),
		}
	}
}
