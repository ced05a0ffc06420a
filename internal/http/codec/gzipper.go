package codec

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// pieceSize is the most text that is compressed at once, and historySize
	// how far deflate looks back.
	pieceSize   = 64 << 10
	historySize = 32 << 10
	// gzipHeader names deflate, with no time and no system (RFC 1952 §2.3).
	gzipHeader = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
	// TrailerSize is the length of what ends a gzip body: a checksum, and the text's size.
	TrailerSize = 8
	// maxExpansion is deflate's best ratio.
	maxExpansion = 1032
)

var (
	// compressing admits half of the cores, which leaves the rest to hits.
	compressing = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))
	// transcoding bounds the decoders of Brotli and zstd, which may take 16 MiB each.
	transcoding = make(chan struct{}, 8)

	compressors = sync.Pool{New: func() any {
		w, _ := flate.NewWriter(nil, gzipLevel) // it fails only for a bad level
		return w
	}}
	textBuffers = sync.Pool{New: func() any { return new(textBuffer) }}
)

type textBuffer [historySize + pieceSize]byte

// Gzipper reads a body as gzip. Whatever has arrived can be decoded at once, so
// it holds no stream back. A compressor takes a megabyte, so it borrows one for
// each piece, and keeps only the history while it waits for the origin.
type Gzipper struct {
	ctx  context.Context
	text *Decoder
	// buffer begins with so many bytes of history.
	buffer  *textBuffer
	history int

	checksum uint32
	size     int64
	unread   bytes.Buffer
	// err follows what is unread.
	err error
}

// NewGzipper returns a Gzipper, which must be closed. It returns nil for a body
// in Brotli or zstd while too many others are being decoded.
func NewGzipper(ctx context.Context, body io.Reader, coding httpcache.Coding) *Gzipper {
	if coding != httpcache.Identity {
		select {
		case transcoding <- struct{}{}:
		default:
			return nil
		}
	}
	return &Gzipper{ctx: ctx, text: NewDecoder(body, coding), buffer: textBuffers.Get().(*textBuffer)}
}

func (g *Gzipper) Read(p []byte) (int, error) {
	for g.unread.Len() == 0 && g.err == nil {
		g.err = g.compressPiece()
	}
	n := copy(p, g.unread.Next(len(p)))
	if g.unread.Len() > 0 {
		return n, nil
	}
	return n, g.err
}

// compressPiece returns io.EOF after the last.
func (g *Gzipper) compressPiece() error {
	// A body that expands enormously may not touch its connection for long.
	if err := g.ctx.Err(); err != nil {
		return err
	}
	n, readErr := g.text.Read(g.buffer[g.history:][:pieceSize])
	last := readErr == io.EOF //nolint:errorlint // an error that wraps EOF is no clean end
	if n == 0 && !last {
		return readErr
	}
	if g.size == 0 {
		g.unread.WriteString(gzipHeader)
	}
	piece := g.buffer[g.history:][:n]
	if err := deflate(&g.unread, g.buffer[:g.history], piece, last); err != nil {
		return err
	}
	g.checksum = crc32.Update(g.checksum, crc32.IEEETable, piece)
	g.size += int64(n)
	end := g.history + n
	g.history = copy(g.buffer[:], g.buffer[max(end-historySize, 0):end])
	if last {
		trailer := binary.LittleEndian.AppendUint32(g.unread.AvailableBuffer(), g.checksum)
		g.unread.Write(binary.LittleEndian.AppendUint32(trailer, uint32(g.size)))
	}
	return readErr
}

// deflate continues a stream whose text so far ends in history.
func deflate(dst io.Writer, history, piece []byte, last bool) error {
	compressing <- struct{}{}
	defer func() { <-compressing }()
	w := compressors.Get().(*flate.Writer)
	defer compressors.Put(w)
	w.ResetDict(dst, history)
	if _, err := w.Write(piece); err != nil {
		return err
	}
	if last {
		return w.Close()
	}
	return w.Flush()
}

// Close leaves the body open.
func (g *Gzipper) Close() {
	g.text.Close()
	textBuffers.Put(g.buffer)
	if g.text.coding != httpcache.Identity {
		<-transcoding
	}
}

// TextSize reads the size of the text from the trailer of a Gzipper's body. It
// returns -1 for a body so large that the trailer's 32 bits may have overflowed.
func TextSize(trailer []byte, bodySize int64) int64 {
	if len(trailer) != TrailerSize || bodySize >= 1<<32/maxExpansion {
		return -1
	}
	return int64(binary.LittleEndian.Uint32(trailer[4:]))
}
