package trace

import (
	"bytes"
	"fmt"
)

// w3cParser reads the extended log format of IIS, CloudFront and others, in which
// each #Fields line names the columns of the lines below it.
type w3cParser struct {
	options Options
	layout  *tableLayout
	cells   [][]byte
}

// w3cFields returns the names in a #Fields line.
func w3cFields(text []byte) ([][]byte, bool) {
	names, ok := bytes.CutPrefix(text, []byte("#Fields:"))
	if !ok || bytes.ContainsAny(names, ",;|") {
		return nil, false
	}
	return bytes.Fields(names), true
}

// w3cNames are the usual columns of the two fields that are required.
var w3cNames = [...]string{fieldID: "cs-uri-stem", fieldSize: "sc-bytes"}

func (p *w3cParser) setFields(names [][]byte, number int64) error {
	p.layout = &tableLayout{header: names, columns: p.options.positions()}
	p.layout.nameColumns(p.options, number)
	for f, column := range p.layout.columns[:len(columnFlags)] {
		switch {
		case column > len(names) || (column == 0 && f < len(w3cNames) && p.options.chosenColumns()[f] != ""):
			return missingColumn(field(f), names, p.options, number)
		case column == 0 && f < len(w3cNames):
			return fmt.Errorf("line %d: #Fields has no %s, so the log holds no %s; have the server log that field", number, w3cNames[f], fieldLabels[f])
		}
	}
	return p.layout.err
}

func (p *w3cParser) parse(l line, e *entry) error {
	if l.text[0] == '#' {
		if names, ok := w3cFields(bytes.Clone(l.text)); ok {
			if err := p.setFields(names, l.number); err != nil {
				return placedError{err}
			}
		}
		return errComment
	}
	if p.layout == nil || !p.split(l.text) {
		return errNotW3C
	}
	for f, column := range p.layout.columns {
		if column > 0 {
			e[f] = p.cells[column-1]
		}
	}
	e.expandRequestLine()
	return nil
}

// split tries tabs, then blanks with quotes, then blanks alone: IIS leaves a
// client's quotes as they came.
func (p *w3cParser) split(text []byte) bool {
	width := len(p.layout.header)
	for _, delimiter := range []byte{'\t', blanks} {
		var whole bool
		p.cells, whole = splitCells(p.cells[:0], text, delimiter)
		// CloudFront may add columns at the end.
		if whole && (len(p.cells) == width || (delimiter == '\t' && len(p.cells) > width)) {
			return true
		}
	}
	p.cells = p.cells[:0]
	for word, rest := nextWord(text); len(word) > 0 && len(p.cells) <= width; word, rest = nextWord(rest) {
		p.cells = append(p.cells, word)
	}
	return len(p.cells) == width
}
