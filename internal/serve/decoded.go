package serve

import (
	"bytes"
	"errors"
	"io"
	"math"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/codec"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// decodedBody is the text of a gzip body. It is decoded as it is sent, through
// buffers of a fixed size, so it takes little memory however much it expands.
type decodedBody struct {
	from bodyReader
	text *codec.Decoder
	// size is -1 if it is not known, and offset is how much has been decoded.
	size, offset int64
	// onClose may be nil.
	onClose func()
}

func newDecodedBody(gzipped body) *decodedBody {
	b := &decodedBody{from: bodyReader{body: gzipped}, size: -1}
	b.text = codec.NewDecoder(&b.from, httpcache.Gzip)
	return b
}

func (b *decodedBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	b.from.flush = w.Flush
	// The buffer is not pooled, because a sink may keep it after a write has failed.
	buffer := make([]byte, b.bufferSize())
	for b.offset < end {
		wanted := end - b.offset
		if b.offset < start {
			wanted = start - b.offset
		}
		n, err := b.read(buffer[:min(wanted, int64(len(buffer)))])
		if n > 0 && b.offset > start {
			if _, err := w.Write(buffer[:n]); err != nil {
				return err
			}
			if err := w.Flush(); err != nil { // the buffer is about to be used again
				return err
			}
		}
		if err == io.EOF { //nolint:errorlint // an error that wraps EOF is no clean end
			return nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (b *decodedBody) bufferSize() int64 {
	const most = 32 << 10
	if b.size < 0 {
		return most
	}
	return min(b.size+1, most)
}

// read returns the text's last bytes only once the gzip body has ended well. A
// fill is stored by then, so the client's next request is a hit.
func (b *decodedBody) read(p []byte) (int, error) {
	n, err := b.text.Read(p)
	b.offset += int64(n)
	if err != nil || b.offset != b.size {
		return n, err
	}
	if _, err := io.Copy(io.Discard, b.text); err != nil {
		return 0, err
	}
	return n, io.EOF
}

func (b *decodedBody) rereadable() bool     { return false }
func (b *decodedBody) trailer() fields.List { return b.from.body.trailer() }

func (b *decodedBody) close() {
	b.text.Close()
	b.from.body.close()
	if b.onClose != nil {
		b.onClose()
	}
}

// textSizeOf returns the size of the text in a body that we compressed, or -1.
func textSizeOf(gzipped store.Body) int64 {
	var trailer bytes.Buffer
	if err := gzipped.WriteRange(&trailer, max(gzipped.Size()-codec.TrailerSize, 0), gzipped.Size()); err != nil {
		return -1
	}
	return codec.TextSize(trailer.Bytes(), gzipped.Size())
}

// measureText decodes a body to learn the size of its text. It returns -1 for too much of it.
func measureText(gzipped body) int64 {
	text := codec.NewDecoder(&bodyReader{body: gzipped, flush: func() error { return nil }}, httpcache.Gzip)
	defer text.Close()
	size, err := io.Copy(io.Discard, io.LimitReader(text, httpcache.MaxRecoded+1))
	if err != nil || size > httpcache.MaxRecoded {
		return -1
	}
	return size
}

// errEnough ends a writeRange that has given a bodyReader some bytes.
var errEnough = errors.New("enough has been read")

// bodyReader reads a stored or arriving body, which can only write itself.
type bodyReader struct {
	body body
	// flush is called before a wait for the origin.
	flush  func() error
	offset int64
	// unread is the piece at offset. It stays valid, because no body writes on after an error.
	unread []byte
}

func (r *bodyReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		err := r.body.writeRange(r, r.offset, math.MaxInt64)
		if err == nil {
			return 0, io.EOF
		} else if !errors.Is(err, errEnough) {
			return 0, err
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	r.offset += int64(n)
	return n, nil
}

// Write takes one piece, and no more.
func (r *bodyReader) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	r.unread = p
	return len(p), errEnough
}

func (r *bodyReader) Flush() error { return r.flush() }
