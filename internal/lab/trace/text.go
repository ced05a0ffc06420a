package trace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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
	source  *source
	options Options
	format  string
	parser  lineParser
	meaning interpreter
	skips   skipCounter
	notes   []string
}

// readText parses all of r into the spool. If the file shows late that its
// dates were read in the wrong order, it returns the right one.
func (t *Trace) readText(ctx context.Context, r io.Reader, o Options) (dateOrder string, err error) {
	reader := &textReader{source: newSource(r), options: o, meaning: newInterpreter(o)}
	if len(reader.source.ahead) == 0 {
		if err := reader.source.lines.Err(); err != nil {
			return "", err
		}
		return "", errNoRequests
	}
	if err := reader.recognise(); err != nil {
		return "", err
	}
	if err := t.spool(ctx, func(yield func([]Request, error) bool) { reader.batches(ctx, yield) }); err != nil {
		return "", err
	}
	t.Format, t.Skipped = reader.format, reader.skips.sorted()
	t.Notes = append(reader.notes, reader.meaning.notes()...)
	return reader.meaning.clock.correctedOrder(), nil
}

func (r *textReader) batches(ctx context.Context, yield func([]Request, error) bool) {
	batch := make([]Request, 0, BatchSize)
	var count int64
	var e entry
	for r.options.Limit == 0 || count < r.options.Limit {
		l, ok := r.source.next()
		if !ok {
			if err := r.source.lines.Err(); err != nil {
				yield(nil, err)
				return
			}
			break
		}
		request, err := r.request(l, &e)
		if reason, skipped := errors.AsType[*skipReason](err); skipped {
			r.skips.add(reason, l.number)
			if err = ctx.Err(); err == nil {
				continue
			}
		}
		if err != nil {
			yield(nil, fmt.Errorf("line %d: %w", l.number, err))
			return
		}
		count++
		if batch = append(batch, request); len(batch) == BatchSize {
			if !yield(batch, nil) {
				return
			}
			batch = batch[:0]
		}
	}
	switch {
	case count == 0 && len(r.skips) > 0:
		yield(nil, fmt.Errorf("%w; %s", errNoRequests, r.skips.sorted()))
	case count == 0:
		yield(nil, errNoRequests)
	case len(batch) > 0:
		yield(batch, nil)
	}
}

func (r *textReader) request(l line, e *entry) (Request, error) {
	*e = entry{}
	if err := r.parser.parse(l, e); err != nil {
		return Request{}, err
	}
	return r.meaning.request(e, l.number)
}

// excerpt quotes a value for a message, cut to a length that fits a line.
func excerpt(value []byte) string {
	const most = 60
	if len(value) > most {
		return strconv.Quote(string(bytes.ToValidUTF8(value[:most], nil))) + "..."
	}
	return strconv.Quote(string(value))
}
