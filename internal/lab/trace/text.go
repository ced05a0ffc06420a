package trace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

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
	// layers counts the JSON that source takes off the lines.
	layers  int
	options Options
	format  string
	parser  lineParser
	meaning interpreter
	skips   skipCounter
	notes   []string
	lines   parsedLines
}

func newTextReader(ctx context.Context, in *input, o Options, h *history) (requestReader, error) {
	reader := &textReader{cancelled: ctx.Err, source: newSource(fileLines{textfile.NewLines(in)}), options: o, meaning: newInterpreter(o, h)}
	if err := reader.recognise(); err != nil {
		return nil, err
	}
	reader.lines = &parsing{source: reader.source, parser: reader.parser}
	if in.info != nil && in.info.Size() >= readAheadFrom {
		in.ahead = newReadAhead(reader.lines)
		reader.lines = in.ahead
	}
	if in.zeros > 0 {
		reader.notes = append(reader.notes, fmt.Sprintf("skipped %s zero bytes at the start, such as logrotate's copytruncate leaves", humanize.Comma(in.zeros)))
	}
	return reader, nil
}

// placedError is an error that already names its line.
type placedError struct{ error }

func (r *textReader) next() (Request, Detail, error) {
	for {
		l, err := r.lines.next()
		if err != nil {
			return Request{}, noDetail, err
		}
		request, detail, err := r.request(l)
		if err == nil {
			return request, detail, nil
		}
		if reason, skipped := errors.AsType[*skipReason](err); skipped {
			r.skips.add(reason, l.number, l.entry[fieldSize])
			err = r.cancelled()
		}
		if _, placed := errors.AsType[placedError](err); placed {
			return Request{}, noDetail, err
		}
		if err != nil {
			return Request{}, noDetail, fmt.Errorf("line %d: %w", l.number, err)
		}
	}
}

func (r *textReader) request(l *parsedLine) (Request, Detail, error) {
	if l.err != nil {
		return Request{}, noDetail, l.err
	}
	return r.meaning.request(&l.entry, l.number)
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
