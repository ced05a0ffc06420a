package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// headSize is how much of a file its format is recognised from.
	headSize = 32 << 10
	// maxZstdWindow is the largest that the zstd program writes (--long=31).
	maxZstdWindow = 1 << 31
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

// uncompress removes any gzip and zstd compression from r.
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
		decoder, err := newDecoder(kind, buffered)
		if err != nil {
			c.Close()
			return nil, explainDecoder(kind, err)
		}
		c.decoders, c.compressed = append(c.decoders, decoder), true
		r = explainingReader{kind, decoder}
	}
}

// compression returns "gzip", "zstd" or "".
func compression(head []byte) string {
	var kind string
	switch {
	case bytes.HasPrefix(head, []byte("\x1f\x8b\x08")):
		kind = "gzip"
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
	decoder, err := newDecoder(kind, bytes.NewReader(head))
	if err != nil {
		return false
	}
	defer decoder.Close()
	_, err = io.CopyN(io.Discard, decoder, 1)
	return err == nil
}

func newDecoder(kind string, r io.Reader) (io.ReadCloser, error) {
	if kind == "gzip" {
		return gzip.NewReader(r)
	}
	decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// explainingReader words a decoder's errors. It also keeps a stream that was
// cut off from passing for a short last read, which has the same error.
type explainingReader struct {
	kind string
	r    io.Reader
}

func (e explainingReader) Read(p []byte) (int, error) {
	n, err := e.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = explainDecoder(e.kind, err)
	}
	return n, err
}

func explainDecoder(kind string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return fmt.Errorf("the file is truncated: its %s data ends early", kind)
	}
	return fmt.Errorf("the %s data is damaged: %w", kind, err)
}
