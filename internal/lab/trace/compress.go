package trace

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"regexp"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// headSize is how much of a file its format is recognised from.
	headSize = 32 << 10
	// maxZstdWindow is the largest that the zstd program writes (--long=31).
	maxZstdWindow = 1 << 31
	// usualZstdWindow is the largest that it reads unless told otherwise.
	usualZstdWindow = 1 << 27
	// maxLayers allows for a compressed log that was compressed again.
	maxLayers = 3
)

// content is a file with its compression removed.
type content struct {
	io.Reader
	head       []byte
	compressed bool
	decoders   []io.Closer
}

func (c *content) Close() {
	for _, decoder := range c.decoders {
		decoder.Close()
	}
}

// uncompress removes any gzip, bzip2 and zstd compression from r.
func uncompress(r io.Reader) (*content, error) {
	c := &content{}
	for {
		buffered := bufio.NewReaderSize(r, headSize)
		head, err := buffered.Peek(headSize)
		if err != nil && !errors.Is(err, io.EOF) {
			c.Close()
			return nil, err
		}
		kind := compression(head)
		if kind == "" {
			c.Reader, c.head = buffered, head
			return c, nil
		}
		if len(c.decoders) == maxLayers {
			c.Close()
			return nil, fmt.Errorf("compressed more than %d times over", maxLayers)
		}
		d := decompressor{kind: kind, window: fitWindow(head, len(c.decoders))}
		decoder, err := d.open(buffered)
		if err != nil {
			c.Close()
			return nil, d.explain(err)
		}
		c.decoders, c.compressed = append(c.decoders, decoder), true
		r = explainingReader{d, decoder}
	}
}

// fitWindow returns the largest zstd window for data that begins with head, below
// this many layers. The decoder reserves all the window that a frame declares, so
// where head is the whole data, it also lowers that to what the data can fill.
func fitWindow(head []byte, layer int) uint64 {
	if len(head) == headSize && layer == 0 {
		return maxZstdWindow
	}
	if len(head) == headSize {
		return usualZstdWindow
	}
	// Four bytes make a block of 128 KiB at the most.
	needed := bits.Len(uint(len(head)) << 15)
	var frame zstd.Header
	if frame.Decode(head) == nil && !frame.Skippable && !frame.SingleSegment && frame.WindowSize > 1<<needed && frame.WindowSize <= maxZstdWindow {
		const descriptor = 5 // RFC 8878, 3.1.1.1.2
		head[descriptor] = byte(needed-10) << 3
	}
	if layer > 0 {
		return usualZstdWindow
	}
	return max(usualZstdWindow, uint64(1)<<needed)
}

// bzip2Start is the header and the mark of a first block, or of the end.
var bzip2Start = regexp.MustCompile(`^BZh[1-9](1AY&SY|\x17rE8P)`)

// compression returns "gzip", "bzip2", "zstd" or "".
func compression(head []byte) string {
	var kind string
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b\x08")):
		kind = "gzip"
	case bzip2Start.Match(head):
		return "bzip2"
	case bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")):
		kind = "zstd"
	case len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18":
		kind = "zstd" // a skippable frame, which pzstd begins with
	default:
		return ""
	}
	if oracleLikeness(head) == certain && !decodes(kind, head) {
		return ""
	}
	return kind
}

func decodes(kind string, head []byte) bool {
	decoder, err := decompressor{kind, usualZstdWindow}.open(bytes.NewReader(head))
	if err != nil {
		return false
	}
	defer decoder.Close()
	_, err = io.CopyN(io.Discard, decoder, 1)
	return err == nil
}

// decompressor takes off one layer of compression.
type decompressor struct {
	kind string
	// window is the largest that zstd may use.
	window uint64
}

func (d decompressor) open(r io.Reader) (io.ReadCloser, error) {
	switch d.kind {
	case "gzip":
		return gzip.NewReader(r)
	case "bzip2":
		return io.NopCloser(bzip2.NewReader(r)), nil
	}
	decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(d.window))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// explainingReader words a decoder's errors. It also keeps a stream that was
// cut off from passing for a short last read, which has the same error.
type explainingReader struct {
	d decompressor
	r io.Reader
}

func (e explainingReader) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = e.d.explain(err)
	}
	return n, err
}

func (d decompressor) explain(err error) error {
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return fmt.Errorf("the zstd data needs a window over the limit of %s, which is %s for a small file or an inner layer",
			humanize.IBytes(maxZstdWindow), humanize.IBytes(usualZstdWindow))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return fmt.Errorf("the file is truncated: its %s data ends early", d.kind)
	}
	return fmt.Errorf("the %s data is damaged: %w", d.kind, err)
}
