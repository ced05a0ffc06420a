package trace

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// tableLayout is where a table's fields are, as its first lines show.
type tableLayout struct {
	delimiter byte
	columns   [fieldCount]int
	// header is nil if the table has none.
	header [][]byte
	// width counts the header's cells, with any nameless ones at its end.
	width int
	// top is the index in the sample of the header, or else of the first row.
	top int
	// confirmed means that a row of data follows the header.
	confirmed bool
	notes     []string
	err       error
}

// cellsOf splits a line of the sample.
func cellsOf(text []byte, delimiter byte) [][]byte {
	cells, _ := splitCells(nil, text, delimiter)
	return cells
}

// positions returns the columns that the options give by number.
func (o Options) positions() (columns [fieldCount]int) {
	for f, choice := range o.chosenColumns() {
		if position, err := strconv.Atoi(choice); err == nil && position > 0 {
			columns[f] = position
		}
	}
	return columns
}

// findHeader returns the layout if sample[top] names an id and a size.
func findHeader(sample []line, top int, o Options) *tableLayout {
	text := bytes.TrimLeft(sample[top].text, "# ")
	text = bytes.TrimPrefix(text, []byte("Fields:")) // the W3C format of IIS and CloudFront
	for _, delimiter := range delimiters {
		header := cellsOf(text, delimiter)
		t := &tableLayout{delimiter: delimiter, header: header[:filled(header)], width: len(header), top: top, columns: o.positions()}
		named := t.nameColumns(o, sample[top].number)
		id, size := t.columns[fieldID], t.columns[fieldSize]
		if !named || id == 0 || size == 0 || max(id, size) > len(header) || isSize(header[size-1]) {
			continue
		}
		for _, l := range sample[top+1 : min(top+4, len(sample))] {
			if row := cellsOf(l.text, delimiter); len(row) >= len(t.header) && len(row) >= size && isSize(row[size-1]) {
				t.confirmed = true
			}
		}
		return t
	}
	return nil
}

// nameColumns places the fields that the header names, and reports whether
// there are any.
func (t *tableLayout) nameColumns(o Options, number int64) (named bool) {
	var ranks [fieldCount]int
	var rivals [fieldCount][]string
	var twice [fieldCount]bool
	given := t.columns
	for i, cell := range t.header {
		if len(cell) > maxName {
			continue
		}
		m, known := o.meaningOf(string(cell))
		if !known || given[m.field] > 0 || slices.Contains(given[:], i+1) {
			continue
		}
		named = true
		rivals[m.field] = append(rivals[m.field], string(cell))
		if t.columns[m.field] == 0 || m.rank < ranks[m.field] {
			t.columns[m.field], ranks[m.field], twice[m.field] = i+1, m.rank, false
		} else if m.rank == ranks[m.field] {
			twice[m.field] = true
		}
	}
	for _, f := range []field{fieldID, fieldSize} {
		if len(rivals[f]) < 2 {
			continue
		}
		name := t.header[t.columns[f]-1]
		if twice[f] {
			t.err = fmt.Errorf("line %d: two columns are named %q; give the position of the right one with %s", number, name, columnFlags[f])
		}
		t.notes = append(t.notes, fmt.Sprintf("line %d: of the columns %s, took %q for %s (%s chooses another)",
			number, listNames(rivals[f]), name, fieldLabels[f], columnFlags[f]))
	}
	if t.columns[fieldTime] == 0 && o.TimeColumn != "" && !strings.EqualFold(o.TimeColumn, noColumn) {
		t.err = missingColumn(fieldTime, t.header, o, number)
	}
	return named
}

// names returns the header of each field's column.
func (t *tableLayout) names() (names [fieldCount]string) {
	for f, column := range t.columns {
		if column > 0 && column <= len(t.header) {
			names[f] = string(t.header[column-1])
		}
	}
	return names
}

func missingColumn(f field, header [][]byte, o Options, number int64) error {
	var names []string
	for _, cell := range header {
		names = append(names, string(cell[:min(len(cell), maxName)]))
	}
	choice := o.chosenColumns()[f]
	switch {
	case o.positions()[f] > 0:
		return fmt.Errorf("line %d: %s is %s, but there are %d columns", number, columnFlags[f], choice, len(header))
	case choice != "":
		return fmt.Errorf("line %d: no column is named %q; did you mean %s %q?", number, choice, columnFlags[f], suggest.Nearest(choice, names))
	}
	return fmt.Errorf("line %d: no column of %s among %s; give its name or position with %s", number, fieldLabels[f], listNames(names), columnFlags[f])
}

func listNames(names []string) string {
	const most = 16
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, excerpt([]byte(name)))
	}
	if len(names) > most {
		quoted = append(quoted, "...")
	}
	return strings.Join(quoted, ", ")
}

// commonShape returns the delimiter that splits most lines into the same
// number of cells, and that number, which is 0 if none splits any. One that
// gives fewer cells than are needed loses a tie.
func commonShape(sample []line, needed int) (delimiter byte, width int) {
	most := 0
	for _, candidate := range delimiters {
		lines := map[int]int{}
		for _, l := range sample {
			cells := cellsOf(l.text, candidate)
			n := filled(cells)
			// Later lines win a tie, since titles come first, and so does
			// "time id size" with a comma or a bar inside a cell.
			winsTie := candidate == delimiter || (width < needed && n >= needed && candidate != blanks) || (candidate == blanks && delimiter != '\t' &&
				n == 3 && isSize(cells[0]) && isSize(cells[2]) && string(cells[1]) != string(delimiter))
			if lines[n]++; n > 1 && (lines[n] > most || (lines[n] == most && winsTie)) {
				delimiter, width, most = candidate, n, lines[n]
			}
		}
	}
	return delimiter, width
}

// findHeaderless lays out a table by the positions in the options, or as time,
// id and size. It returns nil if the sample is no table.
func findHeaderless(sample []line, o Options) (*tableLayout, error) {
	t := &tableLayout{columns: o.positions()}
	placed := t.columns[fieldID] > 0 && t.columns[fieldSize] > 0
	needed := 3 // time, id and size
	if placed {
		needed = slices.Max(t.columns[:])
	}
	delimiter, width := commonShape(sample, needed)
	if width == 0 {
		return nil, nil
	}
	t.delimiter = delimiter
	var header [][]byte
	var headerLine int64
	t.top = slices.IndexFunc(sample, func(l line) bool {
		cells := cellsOf(l.text, delimiter)
		if l.text[0] == '#' {
			return false
		}
		if t.isRow(cells, width, placed) {
			return true
		}
		// The nearest line is the header, unless an earlier one has known names.
		if filled(cells) >= width && (slices.ContainsFunc(cells, isColumnName) || (delimiter != blanks && !slices.ContainsFunc(header, isColumnName))) {
			header, headerLine = cells[:filled(cells)], l.number
		}
		return false
	})
	if placed {
		if f := slices.IndexFunc(t.columns[:], func(column int) bool { return column > width }); f >= 0 {
			return nil, missingColumn(field(f), make([][]byte, width), o, sample[max(t.top, 0)].number)
		}
		t.top = max(t.top, 0)
		if header != nil && t.top > 0 && sample[t.top-1].number == headerLine {
			t.header = header
			t.top--
		}
		return t, nil
	}
	if header != nil && (t.top >= 0 || slices.ContainsFunc(header, isColumnName)) {
		t.header = header
		t.nameColumns(o, headerLine)
		return nil, missingColumn(field(max(slices.Index(t.columns[:fieldTime], 0), 0)), header, o, headerLine)
	}
	if t.top < 0 {
		return nil, nil
	}
	return t, t.assumeTimeIDSize(sample[t.top:], width, o)
}

func isColumnName(cell []byte) bool {
	m, known := knownMeaning(foldName(string(cell)))
	return known && m.field <= fieldTime && len(cell) > 1
}

// isRow tells data, damaged or not, from a title or a header.
func (t *tableLayout) isRow(cells [][]byte, width int, placed bool) bool {
	if size := t.columns[fieldSize]; placed && len(cells) >= size && len(cells) >= width && isSize(cells[size-1]) {
		return true
	}
	numbers := 0
	for _, cell := range cells {
		if isSize(cell) {
			numbers++
		}
	}
	if t.delimiter == blanks {
		_, startsWithTime := new(clock).parse(slices.Concat(cells[:min(len(cells), 1)]...), 0)
		return startsWithTime && (numbers >= min(2, len(cells)) || (len(cells) == width && isSize(cells[width-1])))
	}
	return numbers > 0 && len(cells) >= width
}

// assumeTimeIDSize takes the layout of webcachesim and LRB, whose traces may
// add columns of features. Another table must look like it to be taken for it.
func (t *tableLayout) assumeTimeIDSize(rows []line, width int, o Options) error {
	spaced := t.delimiter == blanks || t.delimiter == '\t'
	chosen := o.IDColumn != "" || o.SizeColumn != ""
	standard := width == 3 && (t.delimiter == blanks || o.Format == Plain)
	if !chosen && (standard || ((width == 3 || (width > 3 && spaced && hasSizes(rows, t.delimiter))) && timesAscend(rows, t.delimiter))) {
		t.columns = [fieldCount]int{fieldTime: 1, fieldID: 2, fieldSize: 3}
		if width > 3 || !spaced {
			t.notes = []string{fmt.Sprintf("line %d: there is no header, so took columns 1 to 3 for time, id and size (--id-column and --size-column choose others)", rows[0].number)}
		}
		return nil
	}
	return fmt.Errorf(`line %d: %s has %d columns and no header, and is not "time id size"; give positions with --id-column and --size-column`,
		rows[0].number, excerpt(rows[0].text), width)
}

// hasSizes reports whether any row has a size in its third column.
func hasSizes(rows []line, delimiter byte) bool {
	return slices.ContainsFunc(rows, func(l line) bool {
		cells := cellsOf(l.text, delimiter)
		return len(cells) >= 3 && isSize(cells[2])
	})
}

// timesAscend reports whether the first column holds times, nearly in order.
func timesAscend(rows []line, delimiter byte) bool {
	var c clock
	var previous int64
	ascending := 0
	for _, l := range rows {
		if cells := cellsOf(l.text, delimiter); len(cells) > 0 {
			seconds, ok := c.parse(cells[0], l.number)
			if ok && seconds >= previous {
				ascending++
			}
			previous = seconds
		}
	}
	return ascending*5 >= len(rows)*4
}

// useTable starts reading at the layout's first row.
func (r *textReader) useTable(t *tableLayout) error {
	if t.err != nil {
		return t.err
	}
	for _, l := range r.source.ahead[:t.top] {
		r.skips.add(errAboveData, l.number, nil)
	}
	topLine := r.source.ahead[t.top].number
	p := &tableParser{source: r.source, delimiter: t.delimiter, columns: t.columns, header: t.header, minWidth: len(t.header)}
	format, firstRow := Delimited, t.top+1
	if t.header == nil {
		firstRow = t.top
		_, p.minWidth = commonShape(r.source.ahead[t.top:], slices.Max(t.columns[:]))
	}
	if t.delimiter == blanks {
		format = Plain
	}
	p.minWidth = max(p.minWidth, slices.Max(t.columns[:]))
	p.maxWidth, p.paddedWidth = p.minWidth, t.width
	r.notes = t.notes
	r.format, r.parser, r.source.ahead = format, p, r.source.ahead[firstRow:]
	r.survey(p, t.names(), topLine)
	return nil
}
