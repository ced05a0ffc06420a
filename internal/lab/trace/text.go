package trace

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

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

// source reads a text's lines, after a look at the first ones.
type source struct {
	lines *textfile.Lines
	// ahead holds the lines that were looked at and have yet to be read.
	ahead []line
}

func newSource(r io.Reader) *source {
	s := &source{lines: textfile.NewLines(r)}
	for size := 0; len(s.ahead) < sampleLines && (size < sampleBytes || len(s.ahead) < 4); {
		l, ok := s.read()
		if !ok {
			break
		}
		s.ahead = append(s.ahead, line{bytes.Clone(l.text), l.number})
		size += len(l.text)
	}
	return s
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

func (s *source) read() (line, bool) {
	for s.lines.Next() {
		text := s.lines.Bytes()
		// A fence is left on text copied from a chat or a README.
		if visible := bytes.TrimSpace(text); len(visible) > 0 && !bytes.HasPrefix(visible, []byte("```")) {
			return line{text, s.lines.Number()}, true
		}
	}
	return line{}, false
}

// lineParser finds the fields of one format in a line.
type lineParser interface {
	// parse fills in e. It returns a skipReason for a line that is no request,
	// and any other error for damage that makes the whole file unsafe to read.
	parse(l line, e *entry) error
}

// textReader turns lines into requests.
type textReader struct {
	// cancelled is asked between skipped lines, of which there may be no end.
	cancelled func() error
	source    *source
	options   Options
	format    string
	parser    lineParser
	meaning   interpreter
	skips     skipCounter
	notes     []string
	entry     entry
}

func newTextReader(ctx context.Context, r io.Reader, o Options, h *history) (requestReader, error) {
	reader := &textReader{cancelled: ctx.Err, source: newSource(r), options: o, meaning: newInterpreter(o, h)}
	if len(reader.source.ahead) == 0 {
		return nil, cmp.Or(reader.source.lines.Err(), errEmpty)
	}
	if err := reader.recognise(); err != nil {
		return nil, err
	}
	return reader, nil
}

func (r *textReader) next() (Request, Detail, error) {
	for {
		l, ok := r.source.next()
		if !ok {
			return Request{}, noDetail, cmp.Or(r.source.lines.Err(), io.EOF)
		}
		request, detail, err := r.request(l)
		if err == nil {
			return request, detail, nil
		}
		if reason, skipped := errors.AsType[*skipReason](err); skipped {
			r.skips.add(reason, l.number, r.entry[fieldSize])
			err = r.cancelled()
		}
		if err != nil {
			return Request{}, noDetail, fmt.Errorf("line %d: %w", l.number, err)
		}
	}
}

func (r *textReader) request(l line) (Request, Detail, error) {
	r.entry = entry{}
	if err := r.parser.parse(l, &r.entry); err != nil {
		return Request{}, noDetail, err
	}
	return r.meaning.request(&r.entry, l.number)
}

func (r *textReader) findings() findings {
	clock := &r.meaning.clock
	return findings{
		format: r.format, skips: r.skips.sorted(), notes: slices.Concat(r.notes, r.meaning.notes()),
		timeFault: clock.fault(r.meaning.requests), wholeTimes: r.meaning.wholeTimes, dateOrder: clock.order, guessedDates: clock.guess != "",
	}
}

// excerpt quotes a value for a message, cut to a length that fits a line.
func excerpt(value []byte) string {
	const most = 60
	if len(value) > most {
		return strconv.Quote(string(bytes.ToValidUTF8(value[:most], nil))) + "..."
	}
	return strconv.Quote(string(value))
}
