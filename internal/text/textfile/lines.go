package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// MaxLine is the length in bytes past which a line is an error.
const MaxLine = 64 << 20

// Lines streams the lines of a text of any length, decoded as Decode does.
type Lines struct {
	scanner *bufio.Scanner
	source  *stickyReader
	line    []byte
	legacy  []byte
	number  int64
	// searched is how much of the pending line is known to hold no line end,
	// so that a long line arriving in small reads is searched once.
	searched int
}

// NewLines reads lines from r.
func NewLines(r io.Reader) *Lines {
	l := &Lines{source: &stickyReader{r: r}}
	l.scanner = bufio.NewScanner(narrow(bufio.NewReader(l.source)))
	l.scanner.Buffer(make([]byte, 64<<10), MaxLine+len("\r\n"))
	l.scanner.Split(l.split)
	return l
}

// Next advances to the next line, and reports whether there is one.
func (l *Lines) Next() bool {
	if !l.scanner.Scan() {
		return false
	}
	l.number++
	// Files joined end to end have their marks in the middle.
	l.line = bytes.TrimPrefix(l.scanner.Bytes(), []byte(dosEndOfFile))
	for bytes.HasPrefix(l.line, []byte(byteOrderMark)) {
		l.line = l.line[len(byteOrderMark):]
	}
	if !utf8.Valid(l.line) {
		l.legacy = appendLegacy(l.legacy[:0], l.line)
		l.line = l.legacy
	}
	return true
}

// Bytes returns the line without its end. It is valid until Next.
func (l *Lines) Bytes() []byte { return l.line }

// Number counts lines from 1.
func (l *Lines) Number() int64 { return l.number }

// Err returns what stopped Next before the end, naming the line.
func (l *Lines) Err() error {
	switch err := l.scanner.Err(); {
	case err == nil:
		return nil
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d: longer than the limit of %s", l.number+1, humanize.IBytes(MaxLine))
	default:
		return fmt.Errorf("line %d: %w", l.number+1, err)
	}
}

func (l *Lines) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := l.searched + lineEnd(data[l.searched:])
	// A \r at the end of the data may be the first half of \r\n.
	undecided := end == len(data) || (end == len(data)-1 && data[end] == '\r')
	if undecided && !atEOF {
		l.searched = end
		return 0, nil, nil
	}
	l.searched = 0
	switch {
	case end < len(data) && bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	case end < len(data):
		return end + 1, data[:end], nil
	case end == 0 || !errors.Is(l.source.err, io.EOF):
		return 0, nil, nil // what precedes a read error is not a whole line
	}
	return end, data, nil
}

// lineEnd returns the index of the first \r or \n, or len(data). It searches
// in steps, so that a file with only one kind is not searched whole each line.
func lineEnd(data []byte) int {
	const step = 512
	for start := 0; start < len(data); start += step {
		part := data[start:min(start+step, len(data))]
		end := bytes.IndexByte(part, '\n')
		if end >= 0 {
			part = part[:end]
		}
		if cr := bytes.IndexByte(part, '\r'); cr >= 0 {
			end = cr
		}
		if end >= 0 {
			return start + end
		}
	}
	return len(data)
}

// stickyReader repeats its first error, which a Peek would otherwise swallow.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}
