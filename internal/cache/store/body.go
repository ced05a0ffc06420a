package store

import (
	"io"
	"sync/atomic"
)

// A body is cut into pieces of sizes that Go's allocator gives without waste,
// so that its cost is its length. What is left over, under minPiece, is the
// tail, and shares the allocation of the entry's key and head.
const (
	minPiece = 2 << 10
	page     = 8 << 10
	// maxPiece keeps the heap from needing long free runs, and lets a large
	// fill take its memory as the bytes arrive.
	maxPiece = 128 << 10
)

// pieceSize is the length of the next piece when so many bytes remain.
func pieceSize(remaining int64) int {
	switch {
	case remaining >= page:
		return int(min(remaining&^(page-1), maxPiece))
	case remaining >= 2*minPiece:
		return 2 * minPiece
	}
	return int(min(remaining, minPiece))
}

// Body is an immutable response body.
type Body struct {
	blob *blob
	tail []byte
}

// blob is all of a body but its tail. A revalidated entry shares its
// predecessor's.
type blob struct {
	pieces [][]byte
	size   int64
	// source stands in for the pieces of a body that is not in memory. As a
	// pointer it leaves the size of every other blob as it is.
	source *Source
	// state counts the readers, and has the bit resident while an entry in
	// the store holds the blob. With readers and without the bit, the blob's
	// bytes are in flight.
	state atomic.Int32
}

const resident = 1 << 30

// Source has the bytes of a body that stays in the lower tier.
type Source interface {
	WriteRange(w io.Writer, start, end int64) error
}

// Streamed returns a body that is read from source each time. Memory never admits it.
func Streamed(source Source, size int64) Body { return Body{blob: &blob{source: &source, size: size}} }

// IsStreamed reports whether WriteRange may wait, and uses its buffer again after a Flush.
func (b Body) IsStreamed() bool { return b.blob != nil && b.blob.source != nil }

func (b *blob) overhead() uint32 {
	if b == nil {
		return 0
	}
	const header, perPiece = 48, 24
	return header + perPiece*uint32(b.size/maxPiece+3)
}

// shortPieces returns the pieces at the end that are shorter than a page.
func (b *blob) shortPieces() [][]byte {
	if b == nil {
		return nil
	}
	first := len(b.pieces)
	for first > 0 && len(b.pieces[first-1]) < page {
		first--
	}
	return b.pieces[first:]
}

// ReadBody reads a body of the given size.
func ReadBody(r io.Reader, size int64) (Body, error) {
	var pieces [][]byte
	for remaining := size; remaining > 0; {
		piece := make([]byte, pieceSize(remaining))
		if _, err := io.ReadFull(r, piece); err != nil {
			return Body{}, err
		}
		pieces, remaining = append(pieces, piece), remaining-int64(len(piece))
	}
	return assemble(pieces, nil), nil
}

// assemble makes a Body of pieces that are all full but perhaps the last. It
// completes the blob it is given, or makes one.
func assemble(pieces [][]byte, b *blob) Body {
	if len(pieces) == 0 {
		return Body{}
	}
	whole, rest := pieces[:len(pieces)-1], pieces[len(pieces)-1]
	if len(rest) == cap(rest) && len(rest) >= minPiece {
		whole, rest = pieces, nil
	}
	if len(whole) == 0 && len(rest) < minPiece {
		return Body{tail: rest}
	}
	kept := append(make([][]byte, 0, len(whole)+min(len(rest)/minPiece, 3)), whole...)
	for len(rest) >= minPiece {
		piece := make([]byte, pieceSize(int64(len(rest))))
		kept, rest = append(kept, piece), rest[copy(piece, rest):]
	}
	if b == nil {
		b = new(blob)
		for _, piece := range kept {
			b.size += int64(len(piece))
		}
	}
	b.pieces = kept
	return Body{blob: b, tail: rest}
}

// Size is the body's length.
func (b Body) Size() int64 {
	if b.blob == nil {
		return int64(len(b.tail))
	}
	return b.blob.size + int64(len(b.tail))
}

// FirstByte tells a body from all others that are in memory. It is nil for one under minPiece.
func (b Body) FirstByte() *byte {
	if b.blob == nil {
		return nil
	}
	return &b.blob.pieces[0][0]
}

// AppendPieces appends the body's bytes, uncopied and never to be changed.
func (b Body) AppendPieces(dst [][]byte) [][]byte {
	if b.blob != nil {
		dst = append(dst, b.blob.pieces...)
	}
	if len(b.tail) > 0 {
		dst = append(dst, b.tail)
	}
	return dst
}

// WriteRange writes the bytes from start up to end.
func (b Body) WriteRange(w io.Writer, start, end int64) error {
	if b.IsStreamed() {
		return (*b.blob.source).WriteRange(w, start, end)
	}
	var pieces [][]byte
	if b.blob != nil {
		pieces = b.blob.pieces
	}
	first, offset := seek(pieces, start)
	for i := first; i <= len(pieces) && offset < end; i++ {
		piece := b.tail
		if i < len(pieces) {
			piece = pieces[i]
		}
		from, to := max(start-offset, 0), min(end-offset, int64(len(piece)))
		offset += int64(len(piece))
		if from >= to {
			continue
		}
		if _, err := w.Write(piece[from:to]); err != nil {
			return err
		}
	}
	return nil
}

// seek returns a piece that begins at most a few before the one that holds a
// position, and where it begins. Only a few pieces at either end of a body are
// shorter than maxPiece: a body of unknown length begins with small ones.
func seek(pieces [][]byte, position int64) (index int, offset int64) {
	for index < len(pieces) && len(pieces[index]) < maxPiece && offset+int64(len(pieces[index])) <= position {
		offset += int64(len(pieces[index]))
		index++
	}
	skipped := min(int((position-offset)/maxPiece), len(pieces)-index)
	for skipped > 0 && len(pieces[index+skipped-1]) < maxPiece {
		skipped--
	}
	return index + skipped, offset + int64(skipped)*maxPiece
}
