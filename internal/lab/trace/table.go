package trace

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

const (
	// maxRowLines is how many lines a quoted cell may span.
	maxRowLines = 100
	// maxColumns is the most that a spreadsheet has.
	maxColumns = 16384
)

// tableParser reads rows of delimited cells, with a header or without.
type tableParser struct {
	source    *source
	delimiter byte
	// columns holds each field's position from 1, or 0.
	columns [fieldCount]int
	header  [][]byte
	// A row has at least minWidth cells, and nothing in any past maxWidth.
	minWidth, maxWidth int
	// A row of paddedWidth cells, as the header is, may also fill its nameless ones.
	paddedWidth int

	rows   int64
	cells  [][]byte
	joined []byte
}

var (
	totalsLabel = regexp.MustCompile(`^(Grand [Tt]otal|GRAND TOTAL|Totals?|TOTALS?|Sum|SUM|Summe|Gesamt|Totale|Totaal|合計|合计|Итого):?$`)
	// unitLabel fits under the id and under the size in a row of units.
	unitLabel = regexp.MustCompile(`(?i)^[(\[]?(|-|b|bytes?|units?|text|string|int|integer)[)\]]?$`)
)

func (p *tableParser) parse(l line, e *entry) error {
	comment := l.text[0] == '#'
	if comment && p.columns[fieldID] != 1 && !spreadsheetError.Match(l.text[:cellEnd(l.text, p.delimiter)]) {
		return errComment
	}
	if err := p.split(l.text); err != nil {
		return err
	}
	p.rows++
	for f, column := range p.columns {
		if column > 0 && column <= len(p.cells) {
			e[f] = p.cells[column-1]
		}
	}
	width := filled(p.cells)
	fits := len(p.cells) >= p.minWidth && (width <= p.maxWidth || len(p.cells) == p.paddedWidth)
	_, plainSize := parseDigits(e[fieldSize])
	switch {
	case width == 0:
		return errEmptyRow
	case comment && (!fits || !plainSize):
		return errComment
	case isTotalsRow(p.cells):
		return errTotalsRow
	case !plainSize && p.header != nil && slices.EqualFunc(p.cells[:width], p.header, bytes.EqualFold):
		return errHeaderAgain
	case p.rows == 1 && p.header != nil && unitLabel.Match(e[fieldSize]) && unitLabel.Match(e[fieldID]):
		return errUnitsRow
	case len(p.cells) < p.minWidth:
		return fmt.Errorf("the row has %d of the %d columns; is it cut short? %s", len(p.cells), p.minWidth, excerpt(bytes.Join(p.cells, []byte{p.delimiter})))
	case !fits:
		return fmt.Errorf("the row has %d columns, not %d; a cell that holds the separator %q needs quotes", width, p.maxWidth, p.delimiter)
	}
	e.expandRequestLine()
	return nil
}

func isTotalsRow(cells [][]byte) bool {
	for _, cell := range cells {
		if len(cell) > 0 {
			return cell[0] >= 'G' && (cell[0] <= 'T' || cell[0] > 'z') && totalsLabel.Match(cell)
		}
	}
	return false
}

// split fills p.cells, reading on while a quoted cell holds line ends.
func (p *tableParser) split(row []byte) error {
	for lines := 1; ; lines++ {
		var whole bool
		if p.cells, whole = splitCells(p.cells[:0], row, p.delimiter); whole {
			if len(p.cells) > maxColumns {
				return fmt.Errorf("the row has more than the limit of %d columns", maxColumns)
			}
			if lines > 1 && p.swallowsRows(row) {
				break
			}
			return nil
		}
		p.joined = append(append(p.joined[:0], row...), '\n')
		next, ok := p.source.next()
		if !ok {
			break
		}
		if lines == maxRowLines || len(p.joined) > sampleBytes {
			return fmt.Errorf("a quote opens here and is not closed within the limit of %d lines and 4 MiB", maxRowLines)
		}
		p.joined = append(p.joined, next.text...)
		row = p.joined
	}
	return errors.New("a quote opens here and is not closed")
}

// swallowsRows tells a stray quote from a cell of several lines: an id has
// none, and a quote that closes a cell leaves no line end outside it.
func (p *tableParser) swallowsRows(row []byte) bool {
	id := p.columns[fieldID] - 1
	return len(p.cells) > p.maxWidth+1 || bytes.Count(row, []byte(`"`))%2 == 1 ||
		(id < len(p.cells) && bytes.IndexByte(p.cells[id], '\n') >= 0)
}
