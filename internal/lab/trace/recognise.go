package trace

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
)

var jsonDocument = regexp.MustCompile(`^\s*(\[\s*\{|[\[{]\s*$)`)

// recognise chooses the parser by the first line that shows a format, and
// passes over any title above it.
func (r *textReader) recognise() error {
	sample := r.source.ahead
	allows := func(format string) bool { return r.options.Format == "" || r.options.Format == format }
	tabular := allows(Delimited) || allows(Plain)
	var doubtful *tableLayout
	for i, l := range sample {
		if allows(JSONLines) && startsJSON(l.text, r.options) {
			parser, err := newJSONParser(sample[i:], r.options)
			if err != nil {
				return err
			}
			r.notes = parser.notes
			r.use(JSONLines, parser, 0)
			return nil
		}
		if allows(AccessLog) && isLogLine(l) && r.options.IDColumn == "" && r.options.SizeColumn == "" {
			r.use(AccessLog, logParser{}, 0)
			return nil
		}
		if !tabular {
			continue
		}
		if layout := findHeader(sample, i, r.options); layout != nil && layout.confirmed {
			return r.useTable(layout)
		} else if doubtful == nil {
			doubtful = layout
		}
	}
	first := sample[0]
	switch {
	case jsonDocument.Match(first.text[:min(len(first.text), maxName)]):
		return fmt.Errorf("line %d: this is one JSON document, not a JSON object on each line; convert it with jq -c '.[]' or jq -c", first.number)
	case tabular:
		layout, err := findHeaderless(sample, r.options)
		if doubtful != nil && (err != nil || layout == nil) {
			layout, err = doubtful, nil // reading its rows will say what is wrong with them
		}
		if err != nil {
			return err
		}
		if layout != nil {
			return r.useTable(layout)
		}
	}
	if err := r.source.lines.Err(); err != nil {
		return err
	}
	if r.options.Format != "" {
		return fmt.Errorf("line %d: %s is not in the format %s", first.number, excerpt(first.text), r.options.Format)
	}
	return fmt.Errorf(`line %d: %s is in no known format: an access log, JSON lines, CSV or TSV, or "time id size"`, first.number, excerpt(first.text))
}

func (r *textReader) use(format string, parser lineParser, firstLine int) {
	r.format, r.parser = format, parser
	r.meaning.tolerant = format == AccessLog || format == JSONLines
	r.source.ahead = r.source.ahead[firstLine:]
}

func isLogLine(l line) bool {
	err := logParser{}.parse(l, new(entry))
	return err == nil || errors.Is(err, errBadRequest)
}

// startsJSON is strict about an object that something precedes, since a URL in
// a log or a cell of a table may hold one.
func startsJSON(text []byte, o Options) bool {
	if _, ok := jsonObject(text); !ok {
		return false
	}
	if bytes.HasPrefix(bytes.TrimLeft(text, " \t["), []byte("{")) {
		return true
	}
	p := &jsonParser{options: o, names: map[string]meaning{}}
	var e entry
	return p.parse(line{text: text}, &e) == nil
}
