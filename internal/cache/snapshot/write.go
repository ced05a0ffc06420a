// Package snapshot streams a store's entries to a file and back.
//
// Version 1 is, with every number a signed varint and every text its length
// and then its bytes:
//
//	"SCIONSNP", version, count
//	count times: the key's meaning, charge, hits
//	count times: key, variant, head, born, arrived, lifetime,
//	             stale-while-revalidate, stale-if-error, status, flags,
//	             soft purge time, reclaim time, body
//	the SHA-256 of all the above
//
// Entries are in order of recency, oldest first. The summaries come first so
// that a smaller cache can choose before it reads any body. Times are the
// wall clock's.
//
// Version 2 is the same, but holds slices, and entries whose body is the layout
// of their slices. A program that knows only version 1 would serve that as the body.
// Version 3 may also hold recodable responses, which an older one would serve as
// gzip without saying so.
package snapshot

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

const (
	magic                                         = "SCIONSNP"
	wholeVersion, slicedVersion, recodableVersion = 1, 2, 3
	bufferSize                                    = 256 << 10
)

// encoder leaves errors to its buffer, which keeps the first.
type encoder struct{ *bufio.Writer }

func (e encoder) numbers(numbers ...int64) {
	for _, n := range numbers {
		_, _ = e.Write(binary.AppendVarint(e.AvailableBuffer(), n))
	}
}

func (e encoder) texts(texts ...string) {
	for _, text := range texts {
		e.numbers(int64(len(text)))
		_, _ = e.WriteString(text)
	}
}

// shift moves an instant in Unix nanoseconds, unless it is 0 for "never".
func shift(instant int64, by time.Duration) int64 {
	if instant == 0 {
		return 0
	}
	return instant + int64(by)
}

// Write saves every entry, and returns their number.
func Write(w io.Writer, s *store.Store) (int, error) {
	records := s.Records()
	sum := sha256.New()
	out := encoder{bufio.NewWriterSize(io.MultiWriter(w, sum), bufferSize)}
	_, _ = out.WriteString(magic)
	version := int64(wholeVersion)
	if slices.ContainsFunc(records, func(r store.Record) bool { return r.Entry.Facts.IsSliced() || r.Entry.Facts.IsSlice() }) {
		version = slicedVersion
	}
	if slices.ContainsFunc(records, func(r store.Record) bool { return r.Entry.Facts.IsRecodable() }) {
		version = recodableVersion
	}
	out.numbers(version, int64(len(records)))
	for _, r := range records {
		out.texts(route.SplitKey(r.Entry.Key()).Meaning)
		out.numbers(r.Charge(), int64(r.Hits))
	}
	toWall := -s.Clock().Lead()
	for _, r := range records {
		e, f := r.Entry, &r.Entry.Facts
		out.texts(e.Key(), string(e.Variant()), string(e.Head()))
		out.numbers(shift(f.Born, toWall), shift(f.Arrived, toWall), int64(f.Lifetime), int64(f.WhileRevalidate), int64(f.IfError),
			int64(f.Status), int64(f.Flags), shift(e.ExpiredAt(), toWall), shift(r.UselessAt, toWall), e.Size())
		if err := e.Body().WriteRange(out, 0, e.Size()); err != nil {
			return 0, err
		}
	}
	if err := out.Flush(); err != nil {
		return 0, err
	}
	if _, err := w.Write(sum.Sum(nil)); err != nil {
		return 0, err
	}
	return len(records), nil
}
