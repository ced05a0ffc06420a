package store

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Layout says how a large object is cut. Its entry holds the layout in place of
// the body, and each slice is an entry of its own, which the policy keeps or
// evicts by itself.
type Layout struct {
	Size, SliceSize int64
	// Validator is the strong one that all slices share.
	Validator string
	// generation is in each slice's key. It sums up all that tells one body from
	// another, so two versions can never share a slice, and slices that outlive
	// their entry are found again when the same version returns.
	generation [generationSize]byte
}

// In an entry, and so in snapshots and on disk, a layout is Size and SliceSize
// in eight bytes each, the generation, and then the validator.
const (
	generationSize = 15
	validatorAt    = 16 + generationSize
)

// NewSlicedEntry makes the entry of an object whose body is stored in slices.
// sharesPrivate keeps them from any entry that is made after that has been withdrawn.
func NewSlicedEntry(key string, d httpcache.Description, size, sliceSize int64, validator string, sharesPrivate bool) *Entry {
	version := fmt.Appendf(nil, "%q %q %q %d %d %q", validator, d.Variant, d.Head.Get("Content-Encoding"), size, sliceSize, d.Slice().Head)
	if sharesPrivate {
		version = append(version, " private"...)
	}
	sum := sha256.Sum256(version)
	layout := binary.BigEndian.AppendUint64(nil, uint64(size))
	layout = binary.BigEndian.AppendUint64(layout, uint64(sliceSize))
	layout = append(layout, sum[:generationSize]...)
	return NewEntry(key, d.Sliced(), Body{tail: append(layout, validator...)})
}

// Layout is for an entry whose facts say that it is sliced.
func (e *Entry) Layout() Layout {
	data := e.Body().tail
	return Layout{
		Size: e.Length(), SliceSize: int64(binary.BigEndian.Uint64(data[8:])),
		generation: [generationSize]byte(data[16:]), Validator: e.data()[int(e.headEnd)+validatorAt:],
	}
}

// HasSoundLayout reports whether Layout can be used on an entry that was read from a file.
func (e *Entry) HasSoundLayout() bool {
	if e.large || len(e.Body().tail) <= validatorAt {
		return false
	}
	l := e.Layout()
	return l.SliceSize > 0 && l.Size > l.SliceSize
}

// Length is the size of the response's body, wherever that is stored.
func (e *Entry) Length() int64 {
	if e.Facts.IsSliced() {
		return int64(binary.BigEndian.Uint64(e.Body().tail))
	}
	return e.Size()
}

// responses is 1, or 0 for a slice, which is only a part of one.
func (e *Entry) responses() int {
	if e.Facts.IsSlice() {
		return 0
	}
	return 1
}

// Slices is the number of slices that hold the first bytes of the body.
func (l *Layout) Slices(bytes int64) int64 { return (bytes + l.SliceSize - 1) / l.SliceSize }

// Span is the part of the body that slice n holds.
func (l *Layout) Span(n int64) httpcache.Range {
	return httpcache.Range{Start: n * l.SliceSize, End: min((n+1)*l.SliceSize, l.Size)}
}

// AppendPrefix appends what the keys of all slices begin with. It adds a line
// to the object's key that no field's name could begin.
func (l *Layout) AppendPrefix(dst []byte, objectKey string) []byte {
	dst = append(dst, objectKey...)
	dst = append(dst, "\n/"...)
	dst = base64.RawURLEncoding.AppendEncode(dst, l.generation[:])
	return append(dst, '/')
}

// AppendKey appends the key of slice n.
func (l *Layout) AppendKey(dst []byte, objectKey string, n int64) []byte {
	return strconv.AppendInt(l.AppendPrefix(dst, objectKey), n, 10)
}
