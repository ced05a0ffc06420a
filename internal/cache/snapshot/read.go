package snapshot

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
	"math"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/policy"
)

// Bounds that keep a damaged number from costing memory or overflowing.
const (
	maxText  = 16 << 20
	maxTotal = 1 << 60
)

var (
	errForeign   = errors.New("not a scion-proxy snapshot")
	errTruncated = errors.New("the snapshot is cut short")
	errDamaged   = errors.New("the snapshot is damaged")
)

// Filter says which entries the present settings allow.
type Filter struct {
	// Meanings holds the digests of the present rules.
	Meanings route.Meanings
	// ObjectSize is the largest body.
	ObjectSize int64
}

// Read restores the entries that pass the filter and fit, and returns their
// number. Nothing reaches the store until the whole file has proved sound.
func Read(r io.Reader, s *store.Store, filter Filter) (int, error) {
	since := s.Mark()
	in := &decoder{source: bufio.NewReaderSize(r, bufferSize), sum: sha256.New()}
	start := make([]byte, len(magic))
	if _, err := io.ReadFull(in, start); in.err != nil && !errors.Is(in.err, errTruncated) {
		return 0, in.err
	} else if err != nil || string(start) != magic {
		return 0, errForeign
	}
	if v := in.number(0, math.MaxInt32); in.err == nil && (v < wholeVersion || v > recodableVersion) {
		return 0, fmt.Errorf("the snapshot has version %d, and this program reads version %d or older", v, recodableVersion)
	}

	count := in.number(0, math.MaxInt32)
	residents := in.summaries(count, filter)
	if in.err != nil {
		return 0, in.err
	}
	surplus, err := s.Surplus(residents)
	if err != nil {
		return 0, err
	}
	unwanted := make([]bool, count)
	for _, position := range surplus {
		unwanted[position] = true
	}

	now, lead := s.Clock().Now(), s.Clock().Lead()
	records := make([]store.Record, 0, len(residents)-len(surplus))
	for position := range count {
		var summary policy.Resident
		if len(residents) > 0 && residents[0].Key == uint64(position) {
			summary, residents = residents[0], residents[1:]
		}
		largest := min(summary.Size, filter.ObjectSize)
		if summary.Size == 0 || unwanted[position] {
			largest = -1
		}
		if record := in.record(largest, now, lead); in.err != nil {
			return 0, fmt.Errorf("entry %d of %d: %w", position+1, count, in.err)
		} else if record.Entry != nil && filter.Meanings.Has(route.SplitKey(record.Entry.Key()).Meaning) {
			record.Hits = summary.Hits
			records = append(records, record)
		}
	}
	if err := in.finish(); err != nil {
		return 0, err
	}
	return s.Restore(records, since), nil
}

// decoder sums what it reads, and keeps its first error.
type decoder struct {
	source  *bufio.Reader
	sum     hash.Hash
	err     error
	scratch []byte
}

func (d *decoder) fail(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errTruncated
	}
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) Read(p []byte) (int, error) {
	n, err := d.source.Read(p)
	d.sum.Write(p[:n])
	d.fail(err)
	return n, err
}

func (d *decoder) number(least, most int64) int64 {
	ahead, err := d.source.Peek(binary.MaxVarintLen64)
	n, length := binary.Varint(ahead)
	if length == 0 {
		d.fail(err)
	}
	if length <= 0 || n < least || n > most {
		d.fail(errDamaged)
	}
	if d.err != nil {
		return max(least, 0)
	}
	d.sum.Write(ahead[:length])
	_, _ = d.source.Discard(length) // they were peeked
	return n
}

func (d *decoder) text() string {
	length := int(d.number(0, maxText))
	if length > cap(d.scratch) {
		d.scratch = make([]byte, length)
	}
	_, _ = io.ReadFull(d, d.scratch[:length]) // Read keeps the error
	return string(d.scratch[:length])
}

// summaries returns the wanted entries, with their positions for keys.
func (d *decoder) summaries(count int64, filter Filter) []policy.Resident {
	var residents []policy.Resident
	var total int64
	for position := int64(0); position < count && d.err == nil; position++ {
		meaning, charge, hits := d.text(), d.number(1, maxTotal-total), d.number(0, math.MaxUint32)
		if total += charge; filter.Meanings.Has(meaning) {
			residents = append(residents, policy.Resident{Key: uint64(position), Size: charge, Hits: uint32(hits)})
		}
	}
	return residents
}

// record returns no entry if the body is larger than wanted. now is the cache's
// time, and lead how far that is ahead of the wall clock.
func (d *decoder) record(largest int64, now time.Time, lead time.Duration) store.Record {
	instant := func() int64 { return shift(d.number(math.MinInt64, math.MaxInt64), lead) }
	key := d.text()
	description := httpcache.Description{
		Variant: httpcache.Variant(d.text()), Head: fields.Block(d.text()),
		Facts: httpcache.Facts{
			Born: instant(), Arrived: instant(), Lifetime: time.Duration(d.number(0, math.MaxInt64)),
			WhileRevalidate: int32(d.number(-1, math.MaxInt32)), IfError: int32(d.number(-1, math.MaxInt32)),
			Status: uint16(d.number(200, 999)), Flags: httpcache.Flags(d.number(0, math.MaxUint16)),
		},
	}
	expired, useless, size := instant(), instant(), d.number(0, maxTotal)
	if !strings.Contains(key, " ") {
		d.fail(errDamaged)
	}
	if d.err != nil {
		return store.Record{}
	}
	if size > largest {
		_, _ = io.CopyN(io.Discard, d, size) // Read keeps the error
		return store.Record{}
	}
	body, err := store.ReadBody(d, size)
	d.fail(err)
	if facts := &description.Facts; facts.Arrived > now.UnixNano() {
		// The clock has stepped back, so the age is unknown: stale from now on.
		back := time.Duration(now.UnixNano() - facts.Arrived)
		facts.Born, facts.Arrived = shift(facts.Born, back), now.UnixNano()
		expired, useless = now.UnixNano(), shift(useless, back)
	}
	e := store.NewEntry(key, description, body)
	if e.Facts.IsSliced() && !e.HasSoundLayout() {
		d.fail(errDamaged)
	}
	if expired != 0 {
		e.Expire(time.Unix(0, min(expired, now.UnixNano())))
	}
	return store.Record{Entry: e, UselessAt: useless}
}

func (d *decoder) finish() error {
	rest, err := io.ReadAll(io.LimitReader(d.source, sha256.Size+1))
	switch {
	case err != nil:
		return err
	case len(rest) < sha256.Size:
		return errTruncated
	case !bytes.Equal(rest, d.sum.Sum(nil)):
		return fmt.Errorf("%w: its checksum does not match", errDamaged)
	}
	return nil
}
