package upstream

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// maxChunkLine bounds a chunk's size with its extensions.
const maxChunkLine = 4 << 10

var errMalformedChunk = errors.New("the response's chunked encoding is malformed")

// framing finds the end of an HTTP/1 body (RFC 9112 §6.3 and §7.1).
type framing struct {
	// left is how many bytes of the body come before next.
	left    int64
	next    delimiter
	trailer fields.List
	// searched is how much of the trailer is known not to hold its end.
	searched int
}

type delimiter uint8

const (
	bodyEnd delimiter = iota
	connectionEnd
	chunkSize
	chunkEnd
	trailerEnd
)

func newFraming(method string, h *head) framing {
	switch {
	case h.status == http.StatusSwitchingProtocols:
	case method == http.MethodHead, h.status == http.StatusNoContent, h.status == http.StatusNotModified:
		return framing{next: bodyEnd}
	case h.chunked:
		return framing{next: chunkSize}
	case h.length >= 0:
		return framing{left: h.length, next: bodyEnd}
	}
	return framing{left: math.MaxInt64, next: connectionEnd}
}

// advance takes from in the delimiters that come before the body's next byte,
// as far as they have arrived. It returns io.EOF at the body's end.
func (f *framing) advance(in *input) error {
	for f.left == 0 {
		var err error
		before := in.size()
		switch f.next {
		case bodyEnd, connectionEnd:
			return io.EOF
		case chunkSize:
			err = f.takeChunkSize(in)
		case chunkEnd:
			err = f.takeChunkEnd(in)
		case trailerEnd:
			err = f.takeTrailer(in)
		}
		if err != nil || in.size() == before {
			return err
		}
	}
	return nil
}

func (f *framing) takeChunkSize(in *input) error {
	line, _, whole := bytes.Cut(in.unread(), []byte("\n"))
	if len(line) >= maxChunkLine {
		return errMalformedChunk
	}
	if !whole {
		return nil
	}
	if len(line) == 0 || bytes.IndexByte(line, '\r') != len(line)-1 {
		return errMalformedChunk
	}
	digits, _, _ := bytes.Cut(line[:len(line)-1], []byte(";"))
	size, err := strconv.ParseUint(string(bytes.TrimRight(digits, " \t")), 16, 63)
	if err != nil {
		return errMalformedChunk
	}
	in.take(len(line) + 1)
	f.left, f.next = int64(size), chunkEnd
	if size == 0 {
		f.next = trailerEnd
	}
	return nil
}

func (f *framing) takeChunkEnd(in *input) error {
	if in.size() < len("\r\n") {
		return nil
	}
	if !bytes.HasPrefix(in.unread(), []byte("\r\n")) {
		return errMalformedChunk
	}
	in.take(len("\r\n"))
	f.next = chunkSize
	return nil
}

func (f *framing) takeTrailer(in *input) error {
	var size int
	size, f.searched = headSize(in.unread(), f.searched)
	switch {
	case size > maxHeadSize, size == 0 && in.size() >= maxHeadSize:
		return errHeadTooLarge
	case size == 0:
		return nil
	case size > len("\r\n"):
		list, err := parseFields(string(in.unread()[:size]))
		if err != nil {
			return err
		}
		f.trailer = endToEndTrailer(list)
	}
	in.take(size)
	f.next = bodyEnd
	return nil
}
