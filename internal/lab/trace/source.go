package trace

import (
	"bytes"
	"cmp"
	"io"
	"regexp"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// A text's format is recognised from this many first lines, or bytes.
const (
	sampleLines = 200
	sampleBytes = 4 << 20
)

// line is a line of text that is not blank.
type line struct {
	text   []byte
	number int64
}

// lineReader yields lines that are valid until the next call, and then io.EOF.
type lineReader interface {
	read() (line, error)
}

// source reads lines, after a look at the first ones.
type source struct {
	lines lineReader
	// ahead holds the lines that were looked at and have yet to be read.
	ahead []line
	// err is what follows the last line, once that has been reached.
	err error
}

func newSource(lines lineReader) *source {
	s := &source{lines: lines}
	s.lookAhead()
	return s
}

// lookAhead replaces the sample with the lines that follow it.
func (s *source) lookAhead() {
	s.ahead = nil
	for size := 0; len(s.ahead) < sampleLines && (size < sampleBytes || len(s.ahead) < 4); {
		l, ok := s.read()
		if !ok {
			break
		}
		s.ahead = append(s.ahead, line{bytes.Clone(l.text), l.number})
		size += len(l.text)
	}
}

// next returns a line that is valid until the next call.
func (s *source) next() (line, bool) {
	if len(s.ahead) == 0 {
		return s.read()
	}
	l := s.ahead[0]
	s.ahead = s.ahead[1:]
	return l, true
}

func (s *source) read() (l line, ok bool) {
	if s.err == nil {
		l, s.err = s.lines.read()
	}
	return l, s.err == nil
}

var colourCode = regexp.MustCompile("\x1b\\[[\\d;]*[mK]")

// withoutColours cleans a line that was written for a terminal.
func withoutColours(text []byte) []byte {
	if bytes.IndexByte(text, '\x1b') < 0 {
		return text
	}
	return colourCode.ReplaceAll(text, nil)
}

// fileLines reads a file's own lines.
type fileLines struct{ *textfile.Lines }

func (f fileLines) read() (line, error) {
	for f.Next() {
		// A crash leaves zero bytes where the lines before were to be.
		text := withoutColours(bytes.TrimLeft(f.Bytes(), "\x00"))
		// A fence is left on text copied from a chat or a README.
		if visible := bytes.TrimSpace(text); len(visible) > 0 && !bytes.HasPrefix(visible, []byte("```")) {
			return line{text, f.Number()}, nil
		}
	}
	return line{}, cmp.Or(f.Err(), io.EOF)
}
