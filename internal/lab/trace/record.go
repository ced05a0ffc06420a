package trace

import (
	"errors"
	"fmt"
	"io"
	"time"
)

// recordFormat is a binary format whose records have one length.
type recordFormat struct {
	name string
	// header and size are the lengths of the file's header and of a record.
	header, size int
	// decode fills a batch from as many records.
	decode func(batch []Request, data []byte)
	// lifetime is nil for a format without any, and returns 0 for a record without one.
	lifetime func(record []byte) time.Duration
}

// checkLength refuses a file of this length if it ends inside a record.
func (f *recordFormat) checkLength(length int64) error {
	length -= int64(f.header)
	size := int64(f.size)
	switch {
	case length < 0:
		return fmt.Errorf("the file is truncated: it ends inside its %s header", f.name)
	case length%size != 0:
		return fmt.Errorf("record %d: the file is truncated: this %s record has only %d of its %d bytes", length/size+1, f.name, length%size, size)
	}
	return nil
}

// recordReader reads a binary file once.
type recordReader struct {
	format  *recordFormat
	r       io.Reader
	history *history
	read    int64
	data    []byte
	buffer  []Request
	// left is what next has yet to hand out, and err what follows the last batch.
	left  []Request
	taken int64
	err   error
}

func newRecordReader(format *recordFormat, r io.Reader, h *history) *recordReader {
	reader := &recordReader{format: format, r: r, history: h, data: make([]byte, BatchSize*format.size), buffer: make([]Request, BatchSize)}
	var err error
	reader.read, err = io.CopyN(io.Discard, r, int64(format.header))
	reader.stopAt(err)
	return reader
}

// stopAt words the error of a read, if there is one.
func (r *recordReader) stopAt(err error) {
	switch {
	case err == nil:
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		r.err = r.format.checkLength(r.read)
		if r.err == nil {
			r.err = io.EOF
		}
	default:
		r.err = fmt.Errorf("record %d: %w", max(r.read-int64(r.format.header), 0)/int64(r.format.size)+1, err)
	}
}

// nextBatch returns at least one request, or an error such as io.EOF.
func (r *recordReader) nextBatch() (batch, error) {
	if r.err != nil {
		return batch{}, r.err
	}
	n, err := io.ReadFull(r.r, r.data)
	r.read += int64(n)
	r.stopAt(err)
	if n < r.format.size {
		return batch{}, r.err
	}
	b := batch{requests: r.buffer[:n/r.format.size]}
	r.format.decode(b.requests, r.data)
	return b, nil
}

func (r *recordReader) next() (Request, Detail, error) {
	if len(r.left) == 0 {
		b, err := r.nextBatch()
		if err != nil {
			return Request{}, noDetail, err
		}
		r.left = b.requests
	}
	request := r.left[0]
	r.left = r.left[1:]
	record := r.data[int(r.taken%BatchSize)*r.format.size:]
	r.taken++
	if request.Size < 0 || request.Size > MaxSize {
		return Request{}, noDetail, fmt.Errorf("record %d: the size %d is negative or over the limit of 1 PiB", r.taken, request.Size)
	}
	detail := noDetail
	if r.format.lifetime != nil && r.format.lifetime(record) > 0 {
		detail.Lifetime = r.format.lifetime(record)
	}
	return request, r.history.record(request, detail, false), nil
}

func (r *recordReader) findings() findings { return findings{format: r.format.name} }
