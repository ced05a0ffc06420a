package origin

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"sync"

	"github.com/cespare/xxhash/v2"
)

// A body is an eight-byte stamp followed by blocks that are slices of one
// table of noise, so that writing or checking a byte computes nothing. Each
// block starts at its own place in the table: a lost, repeated or foreign
// block shows.
const (
	stampSize   = 8
	blockSize   = 128 << 10
	blockStarts = 128 << 10
)

var noise = sync.OnceValue(func() []byte {
	table := make([]byte, blockStarts+blockSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(table) // never fails
	return table
})

// Body is the content of one object. It takes constant memory at any size.
type Body struct {
	stamp [stampSize]byte
	size  int64
}

// NewBody returns the body that depends on id and size and on nothing else.
func NewBody(id string, size int64) *Body {
	b := &Body{size: size}
	binary.LittleEndian.PutUint64(b.stamp[:], mix(xxhash.Sum64String(id), uint64(size)))
	return b
}

// mix is the SplitMix64 finaliser over the nth value of a sequence.
func mix(seed, n uint64) uint64 {
	x := seed + n*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// run returns the bytes from offset to the end of its block, or none past the
// end of the body. The caller must not change them.
func (b *Body) run(offset int64) []byte {
	if offset >= b.size {
		return nil
	}
	var run []byte
	if offset < stampSize {
		run = b.stamp[offset:]
	} else {
		start := int64(mix(binary.LittleEndian.Uint64(b.stamp[:]), uint64(offset/blockSize)) % blockStarts)
		run = noise()[start+offset%blockSize : start+blockSize]
	}
	return run[:min(int64(len(run)), b.size-offset)]
}

// ReadAt implements io.ReaderAt.
func (b *Body) ReadAt(p []byte, offset int64) (int, error) {
	n := 0
	for n < len(p) {
		run := b.run(offset + int64(n))
		if len(run) == 0 {
			return n, io.EOF
		}
		n += copy(p[n:], run)
	}
	return n, nil
}

// WriteTo writes the whole body to w.
func (b *Body) WriteTo(w io.Writer) (int64, error) {
	var written int64
	for written < b.size {
		n, err := w.Write(b.run(written))
		written += int64(n)
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// Matches reports whether p is what the body holds at offset.
func (b *Body) Matches(p []byte, offset int64) bool {
	for len(p) > 0 {
		run := b.run(offset)
		n := min(len(run), len(p))
		if n == 0 || !bytes.Equal(p[:n], run[:n]) {
			return false
		}
		p, offset = p[n:], offset+int64(n)
	}
	return true
}
