package format

import (
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// The sizes of a segment's fixed parts.
const (
	StartSize   = 12
	HeaderSize  = 8 + EntrySize + 84
	EntrySize   = 28
	TrailerSize = 12
)

const (
	// MaxRecord is the largest record, and MaxText the most of it that is not body.
	MaxRecord = 2 << 30
	MaxText   = 1 << 20
)

// AppendStart appends the first bytes of a segment.
func AppendStart(dst []byte) []byte { return order.AppendUint32(append(dst, "SCIONSEG"...), Version) }

// Kind says what a record holds.
type Kind uint8

const (
	// Response is a whole response, or the head of a sliced one.
	Response Kind = iota
	// Slice is a part of a response's body.
	Slice
	// Renewal is a newer head for another record's body.
	Renewal
)

// Label is what the index keeps of a record's identity.
type Label struct {
	ID uint64
	// Size is the whole record's.
	Size uint32
	// Target is a hash of the key's target, and Vary one of the variant's field names.
	Target uint32
	Vary   uint16
	Kind   Kind
}

// Entry describes a record in the summary, and in the record's own header.
type Entry struct {
	Label
	// Written tells a record from older ones with its id. A copy gets a new one.
	Written Stamp
	// Requests counts those for the object until it was written.
	Requests uint8
}

func appendEntry(dst []byte, e Entry) []byte {
	dst = order.AppendUint64(order.AppendUint64(dst, e.ID), uint64(e.Written))
	dst = order.AppendUint32(order.AppendUint32(dst, e.Size), e.Target)
	return append(order.AppendUint16(dst, e.Vary), byte(e.Kind), e.Requests)
}

func (d *decoder) entry() (e Entry) {
	e.ID, e.Written, e.Size, e.Target = d.u64(), Stamp(d.u64()), d.u32(), d.u32()
	e.Vary, e.Kind, e.Requests = d.u16(), Kind(d.u8()), d.u8()
	return e
}

// Record is all of a record but its body.
type Record struct {
	Entry
	Key string
	httpcache.Description
	// Stored is when the response entered the cache. Later purges apply to it.
	Stored Stamp
	// Renews is, in a Renewal, the Stored of the record that has the body.
	Renews Stamp
	// ExpiredAt is the time of a soft purge, and UselessAt the time from which
	// the response has no use. Both are in Unix nanoseconds, or 0.
	ExpiredAt, UselessAt int64
	BodySum              uint32
}

// BodyOffset is the length of what precedes the body.
func (r *Record) BodyOffset() int64 {
	return int64(HeaderSize + len(r.Key) + len(r.Variant) + len(r.Head))
}

// BodySize is the length of the body.
func (r *Record) BodySize() int64 { return int64(r.Size) - r.BodyOffset() }

// AppendRecord appends all that precedes the body.
func (s Secret) AppendRecord(dst []byte, at Place, r *Record) []byte {
	start, f := len(dst), &r.Facts
	dst = appendEntry(order.AppendUint64(dst, 0), r.Entry)
	for _, n := range [...]int{len(r.Key), len(r.Variant), len(r.Head), int(r.BodySum)} {
		dst = order.AppendUint32(dst, uint32(n))
	}
	for _, n := range [...]int64{int64(r.Stored), r.ExpiredAt, r.UselessAt, f.Born, f.Arrived, int64(f.Lifetime)} {
		dst = order.AppendUint64(dst, uint64(n))
	}
	dst = order.AppendUint32(order.AppendUint32(dst, uint32(f.WhileRevalidate)), uint32(f.IfError))
	dst = order.AppendUint16(order.AppendUint16(dst, f.Status), uint16(f.Flags))
	dst = order.AppendUint64(dst, uint64(r.Renews))
	dst = append(append(append(dst, r.Key...), r.Variant...), r.Head...)
	order.PutUint64(dst[start:], s.sum(at, dst[start+8:]))
	return dst
}

// ReadRecord reads and checks a record up to its body. ahead is the record's
// first bytes, as many as the caller has.
func (s Secret) ReadRecord(file io.ReaderAt, at Place, ahead []byte) (r Record, err error) {
	if ahead, err = extend(file, int64(at.Offset), ahead, HeaderSize); err != nil {
		return r, err
	}
	d, f := decoder{rest: ahead}, &r.Facts
	sum := d.u64()
	r.Entry = d.entry()
	key, variant, head := int(d.u32()), int(d.u32()), int(d.u32())
	r.BodySum, r.Stored, r.ExpiredAt, r.UselessAt = d.u32(), Stamp(d.u64()), d.i64(), d.i64()
	f.Born, f.Arrived, f.Lifetime = d.i64(), d.i64(), time.Duration(d.i64())
	f.WhileRevalidate, f.IfError, f.Status, f.Flags = int32(d.u32()), int32(d.u32()), d.u16(), httpcache.Flags(d.u16())
	r.Renews = Stamp(d.u64())

	end := HeaderSize + key + variant + head
	if end > MaxText || end > int(r.Size) || r.Size > MaxRecord {
		return r, ErrDamaged
	}
	if ahead, err = extend(file, int64(at.Offset), ahead, end); err != nil {
		return r, err
	}
	if s.sum(at, ahead[8:end]) != sum {
		return r, ErrDamaged
	}
	text := string(ahead[HeaderSize:end])
	r.Key, r.Variant, r.Head = text[:key], httpcache.Variant(text[key:key+variant]), fields.Block(text[key+variant:])
	return r, nil
}

// extend returns at least length bytes from offset on, of which data is the start.
func extend(file io.ReaderAt, offset int64, data []byte, length int) ([]byte, error) {
	if len(data) >= length {
		return data, nil
	}
	longer := make([]byte, length)
	had := copy(longer, data)
	return longer, ReadAt(file, longer[had:], offset+int64(had))
}

// ReadAt fills p. A file that is too short for that is damaged.
func ReadAt(file io.ReaderAt, p []byte, offset int64) error {
	n, err := file.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case errors.Is(err, io.EOF):
		return ErrDamaged
	}
	return err
}

// AppendSummary appends the summary of a segment's records, given in order.
func (s Secret) AppendSummary(dst []byte, segment uint32, entries []Entry) []byte {
	start := len(dst)
	for _, e := range entries {
		dst = appendEntry(dst, e)
	}
	dst = order.AppendUint32(dst, uint32(len(entries)))
	return order.AppendUint64(dst, s.sum(Place{Segment: segment}, dst[start:]))
}

// SummaryReader uses its memory again for each segment.
type SummaryReader struct {
	Secret  Secret
	data    []byte
	entries []Entry
}

// ReadEntries lists the records of a segment whose file has the given size, and
// reads no body. Without a sound summary it follows the headers as far as
// they are sound. The list is good until the next call.
func (s *SummaryReader) ReadEntries(file io.ReaderAt, segment uint32, size int64) ([]Entry, error) {
	entries, err := s.readSummary(file, segment, size)
	if !errors.Is(err, ErrDamaged) {
		return entries, err
	}
	for offset := int64(StartSize); offset <= math.MaxUint32; {
		r, err := s.Secret.ReadRecord(file, Place{segment, uint32(offset)}, nil)
		offset += int64(r.Size)
		if errors.Is(err, ErrDamaged) || err == nil && offset > size {
			break
		}
		if err != nil {
			return nil, err
		}
		entries = append(entries, r.Entry)
	}
	return entries, nil
}

// GuessEntries returns the count that a segment's summary claims, unchecked, or 0.
func GuessEntries(file io.ReaderAt, size int64) int {
	count, _, _ := readTrailer(file, size)
	return int(count)
}

func readTrailer(file io.ReaderAt, size int64) (count int64, sum uint64, err error) {
	if size < StartSize+TrailerSize {
		return 0, 0, ErrDamaged
	}
	var trailer [TrailerSize]byte
	if err := ReadAt(file, trailer[:], size-TrailerSize); err != nil {
		return 0, 0, err
	}
	count = int64(order.Uint32(trailer[:]))
	if count > size/(HeaderSize+EntrySize) {
		return 0, 0, ErrDamaged
	}
	return count, order.Uint64(trailer[4:]), nil
}

func (s *SummaryReader) readSummary(file io.ReaderAt, segment uint32, size int64) ([]Entry, error) {
	count, sum, err := readTrailer(file, size)
	if err != nil {
		return nil, err
	}
	length := int(count)*EntrySize + 4
	s.data = slices.Grow(s.data[:0], length)
	data := s.data[:length]
	if err := ReadAt(file, data, size-8-int64(len(data))); err != nil {
		return nil, err
	}
	if s.Secret.sum(Place{Segment: segment}, data) != sum {
		return nil, ErrDamaged
	}
	d := decoder{rest: data}
	s.entries = slices.Grow(s.entries[:0], int(count))
	for range count {
		s.entries = append(s.entries, d.entry())
	}
	return s.entries, nil
}
