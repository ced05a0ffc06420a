// Package codec compresses and decompresses bodies with bounded memory,
// however much they expand.
package codec

import (
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// These take about a tenth of a second for a few megabytes. The best levels
	// save a tenth more, and take fifty times as long.
	gzipLevel   = 6
	brotliLevel = 6
	zstdLevel   = zstd.SpeedBetterCompression
	// windowBits is the history that a client needs for our Brotli and zstd.
	windowBits = 20
	// maxZstdWindow is the most that HTTP allows (RFC 9659).
	maxZstdWindow = 8 << 20
)

// Encode writes text to dst in Brotli or zstd.
func Encode(dst io.Writer, text io.Reader, coding httpcache.Coding) error {
	encoder, err := newEncoder(dst, coding)
	if err != nil {
		return err
	}
	if _, err := io.Copy(encoder, text); err != nil {
		return err
	}
	return encoder.Close()
}

func newEncoder(dst io.Writer, coding httpcache.Coding) (io.WriteCloser, error) {
	if coding == httpcache.Brotli {
		return brotli.NewWriterOptions(dst, brotli.WriterOptions{Quality: brotliLevel, LGWin: windowBits}), nil
	}
	return zstd.NewWriter(dst, zstd.WithEncoderLevel(zstdLevel), zstd.WithWindowSize(1<<windowBits),
		zstd.WithEncoderConcurrency(1), zstd.WithLowerEncoderMem(true), zstd.WithZeroFrames(true))
}

var gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}

// Decoder reads the text of a body. It reads nothing before its first Read, and must be closed.
type Decoder struct {
	body   io.Reader
	coding httpcache.Coding
	// text is nil until the first Read.
	text io.Reader
}

// NewDecoder returns a Decoder for a body in one coding, which may be Identity.
func NewDecoder(body io.Reader, coding httpcache.Coding) *Decoder {
	return &Decoder{body: body, coding: coding}
}

func (d *Decoder) Read(p []byte) (int, error) {
	if d.text == nil {
		if err := d.open(); err != nil {
			return 0, err
		}
	}
	return d.text.Read(p)
}

func (d *Decoder) open() error {
	switch d.coding {
	case httpcache.Gzip:
		reader := gzipReaders.Get().(*gzip.Reader)
		if err := reader.Reset(d.body); err != nil {
			return err // which is io.EOF for an empty body
		}
		d.text = reader
	case httpcache.Brotli:
		d.text = brotli.NewReader(d.body)
	case httpcache.Zstd:
		reader, err := zstd.NewReader(d.body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true),
			zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
		if err != nil {
			return err
		}
		d.text = reader
	default:
		d.text = d.body
	}
	return nil
}

// Close leaves the body open.
func (d *Decoder) Close() {
	switch text := d.text.(type) {
	case *gzip.Reader:
		gzipReaders.Put(text)
	case *zstd.Decoder:
		text.Close()
	}
	d.text = nil
}
