package trace

import (
	"errors"
	"fmt"
	"io"
	"slices"
)

// maxWrappers is how often a line may be wrapped in JSON: by a container, a
// shipper and the export of a search.
const maxWrappers = 3

func (o Options) allows(format string) bool { return o.Format == "" || o.Format == format }

// wantsLog reports whether the options fit a log whose values have no names.
func (o Options) wantsLog() bool {
	return o.allows(AccessLog) && o.IDColumn == "" && o.SizeColumn == ""
}

func isBareLogLine(l line) bool { return l.text[0] != '{' && isLogLine(l) }

// recognise chooses the parser by the first line that shows a format, and
// passes over any title above it.
func (r *textReader) recognise() error {
	if len(r.source.ahead) == 0 {
		return r.failure(errEmpty)
	}
	if r.options.LogFormat != "" {
		return r.useLogFormat()
	}
	var doubtful *tableLayout
	for i := range r.source.ahead {
		if found, err := r.recogniseLog(i); found {
			return err
		}
		if !r.options.allows(Delimited) && !r.options.allows(Plain) {
			continue
		}
		layout := findHeader(r.source.ahead, i, r.options)
		if layout != nil && layout.confirmed {
			return r.useTable(layout)
		}
		if doubtful == nil {
			doubtful = layout
		}
	}
	return r.guess(doubtful)
}

// recogniseLog reports whether the sample's line i shows a format other than a table.
func (r *textReader) recogniseLog(i int) (found bool, err error) {
	o, sample := r.options, r.source.ahead
	l := sample[i]
	if names, ok := w3cFields(l.text); ok && (o.allows(Plain) || o.allows(AccessLog) || o.allows(Delimited)) {
		return true, r.useW3C(names, l.number)
	}
	switch {
	case o.allows(JSONLines) && r.layers == 0 && isDocument(sample[i:]):
		return true, r.descend(&document{source: r.source})
	case o.allows(JSONLines) && startsJSON(l.text, o):
		return true, r.useJSON(sample[i:])
	case !o.allows(AccessLog):
		return false, nil
	case o.wantsLog() && isLogLine(l):
		r.useLog(newLogParser(sample))
		return true, nil
	}
	if scan := pairScanner(l, o); scan != nil {
		return true, r.useNamed(AccessLog, scan, sample[i:])
	}
	return false, nil
}

// pairScanner returns the scanner by which a line is a request, or nil.
func pairScanner(l line, o Options) scanner {
	for _, scan := range []scanner{scanLTSV, scanLogfmt} {
		var e entry
		if l.text[0] != '#' && blankNamedParser(scan, o).parse(l, &e) == nil && (isSize(e[fieldSize]) || string(e[fieldSize]) == "-") {
			return scan
		}
	}
	return nil
}

// descend recognises the lines that are inside the present ones.
func (r *textReader) descend(inner lineReader) error {
	r.source = newSource(inner)
	r.layers++
	return r.recognise()
}

func (r *textReader) useJSON(sample []line) error {
	if slices.ContainsFunc(sample, isHAREntry) {
		r.use(JSONLines, harParser{})
		return nil
	}
	// A shipper's own fields may pass for an id and a size, but not for a method too.
	parser, err := newNamedParser(scanJSON, sample, r.options)
	if (err != nil || !parser.hasMethod) && r.layers <= maxWrappers {
		o := r.options
		isRequest := func(l line) bool {
			inner := blankNamedParser(scanJSON, o)
			_ = inner.parse(l, new(entry)) // if the outer fields will not do, any JSON is worth a try
			return inner.hasMethod || (err != nil && startsJSON(l.text, o)) || isLogLine(l) || pairScanner(l, o) != nil
		}
		if name := findWrapper(sample, isRequest); name != "" {
			r.options.Format = ""
			return r.descend(unwrapper{r.source, name})
		}
	}
	return r.useNamed(JSONLines, scanJSON, sample)
}

func (r *textReader) useNamed(format string, scan scanner, sample []line) error {
	parser, err := newNamedParser(scan, sample, r.options)
	// A server may write its other messages in JSON, among the lines of its log.
	if (err != nil || !parser.hasMethod) && r.options.wantsLog() && slices.ContainsFunc(sample, isBareLogLine) {
		r.useLog(newLogParser(r.source.ahead))
		return nil
	}
	if err != nil {
		return err
	}
	r.notes, r.meaning.idsArePaths = parser.notes, namesPaths(parser.chosen[fieldID])
	r.use(format, parser)
	return nil
}

func (r *textReader) useW3C(names [][]byte, number int64) error {
	parser := &w3cParser{options: r.options}
	if err := parser.setFields(names, number); err != nil {
		return err
	}
	r.notes = slices.Concat(parser.layout.notes, r.options.guessNotes(parser.layout.names(), true, number))
	parser.layout = nil // any lines above #Fields had columns of their own
	r.meaning.idsArePaths = true
	r.use(Plain, parser)
	return nil
}

func (r *textReader) useLogFormat() error {
	parser, err := newFormatParser(r.options.LogFormat, r.source.ahead)
	// Inside JSON, a format without quotes would match the wrapper too.
	name := findWrapper(r.source.ahead, func(l line) bool {
		_, err := newFormatParser(r.options.LogFormat, []line{l})
		return err == nil
	})
	if name != "" && r.layers <= maxWrappers {
		return r.descend(unwrapper{r.source, name})
	}
	if err == nil {
		r.useLog(parser)
	}
	return err
}

func (r *textReader) useLog(parser *logParser) {
	r.notes, r.meaning.idsArePaths = parser.notes, true
	r.use(AccessLog, parser)
}

// use reads a log, in which a damaged line is skipped.
func (r *textReader) use(format string, parser lineParser) {
	r.format, r.parser, r.meaning.tolerant = format, parser, true
}

// guess is for a sample in which no line shows a format for certain.
func (r *textReader) guess(doubtful *tableLayout) error {
	o, sample := r.options, r.source.ahead
	if o.wantsLog() && doubtful == nil {
		if parser := guessLogParser(sample); parser != nil {
			r.useLog(parser)
			return nil
		}
	}
	var layout *tableLayout
	var err error
	if o.allows(Delimited) || o.allows(Plain) {
		layout, err = findHeaderless(sample, o)
	}
	switch {
	case err == nil && layout != nil:
		return r.useTable(layout)
	case doubtful != nil:
		return r.useTable(doubtful) // reading its rows will say what is wrong with them
	case err != nil:
	case o.Format != "":
		err = r.failure(fmt.Errorf("line %d: %s is not in the format %s", sample[0].number, excerpt(sample[0].text), o.Format))
	default:
		err = r.failure(fmt.Errorf(`line %d: %s is in no known format: an access log, JSON, CSV or TSV, or "time id size"; for a log, give --log-format`,
			sample[0].number, excerpt(sample[0].text)))
	}
	if number := r.findLateStart(); number > 0 {
		return fmt.Errorf("line %d: the header or first request is past the limit of %d lines and 4 MiB; remove the lines above it", number, sampleLines)
	}
	return err
}

// failure prefers the error that cut the sample short, if one did.
func (r *textReader) failure(err error) error {
	if r.source.err != nil && !errors.Is(r.source.err, io.EOF) {
		return r.source.err
	}
	return err
}

// findLateStart reads on, to tell a long preamble from an unknown format. It
// returns the number of the line that would have been recognised, or 0.
func (r *textReader) findLateStart() int64 {
	const samples = 50
	for range samples {
		r.source.lookAhead()
		for i, l := range r.source.ahead {
			if findHeader(r.source.ahead, i, r.options) != nil || isLogLine(l) || startsJSON(l.text, r.options) {
				return l.number
			}
		}
	}
	return 0
}
