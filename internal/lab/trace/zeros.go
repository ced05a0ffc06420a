package trace

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// maxZeros ends the search in a stream that has nothing else.
const maxZeros = 64 << 30

// skipZeros drops the zero bytes before a text, and returns their number. A log
// has them if it was truncated while its server wrote on at the old offset, as
// after logrotate's copytruncate. Other content is left as it is.
func (c *content) skipZeros() (int64, error) {
	if !bytes.HasPrefix(c.head, make([]byte, 4)) { // UTF-32 begins with three
		return 0, nil
	}
	c.head = bytes.Clone(c.head)
	r := bufio.NewReaderSize(c.Reader, headSize)
	var zeros int64
	for zeros <= maxZeros {
		head, err := r.Peek(headSize)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		if n := len(head) - len(bytes.TrimLeft(head, "\x00")); n > 0 {
			n, _ = r.Discard(n)
			zeros += int64(n)
			continue
		}
		start := head[:min(len(head), 2*recordSize)]
		if len(head) > 0 && zeros+int64(len(head)) > recordSize && bytes.IndexByte(start, 0) < 0 && start[len(start)-1] != 0xff && textfile.IsText(head) {
			c.Reader, c.head = r, head
			return zeros, nil
		}
		c.Reader = io.MultiReader(io.LimitReader(zeroReader{}, zeros), r)
		return 0, nil
	}
	return 0, errors.New("the file begins with more than the limit of 64 GiB of zero bytes")
}

type zeroReader struct{}

func (zeroReader) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
