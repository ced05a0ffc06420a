package trace

import (
	"bytes"
	"unicode"
)

// blanks as a delimiter stands for any run of spaces and tabs.
const blanks = ' '

var delimiters = []byte{'\t', ',', ';', '|', blanks}

// splitCells appends a row's cells, trimmed and unquoted, and reports whether
// the row is whole or ends inside quotes. encoding/csv is not used because it
// cannot trim around quotes in a TSV, and its lenient mode lets one stray quote
// swallow the rest of a file in silence.
func splitCells(cells [][]byte, row []byte, delimiter byte) (_ [][]byte, whole bool) {
	for {
		for len(row) > 0 && isBlank(row[0]) && (delimiter != '\t' || row[0] == ' ') {
			row = row[1:]
		}
		if delimiter == blanks && len(row) == 0 {
			return cells, true
		}
		end := cellEnd(row, delimiter)
		cell := row[:end]
		// Excel is made to keep an id as text by writing ="007".
		if quoted := bytes.TrimPrefix(row, []byte("=")); len(quoted) > 0 && quoted[0] == '"' {
			closing := closingQuote(quoted)
			if closing < 0 {
				return cells, false
			}
			after := quoted[closing+1:]
			// With text after them, the quotes are part of the cell.
			if gap := cellEnd(after, delimiter); len(bytes.TrimSpace(after[:gap])) == 0 {
				cell, end = quoted[1:closing], len(row)-len(after)+gap
				if bytes.IndexByte(cell, '"') >= 0 {
					cell = bytes.ReplaceAll(cell, []byte(`""`), []byte(`"`))
				}
			}
		}
		cells = append(cells, trimCell(cell))
		if end == len(row) || len(cells) > maxColumns {
			return cells, true
		}
		row = row[end+1:]
	}
}

func cellEnd(row []byte, delimiter byte) int {
	for i, b := range row {
		if b == delimiter || (delimiter == blanks && b == '\t') {
			return i
		}
	}
	return len(row)
}

func closingQuote(text []byte) int {
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			if i+1 == len(text) || text[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}

// trimCell never returns nil, which in an entry means a column that is absent.
func trimCell(cell []byte) []byte {
	if n := len(cell); n > 0 && cell[0] > ' ' && cell[0] < unicode.MaxASCII && cell[n-1] > ' ' && cell[n-1] < unicode.MaxASCII {
		return cell
	}
	if cell = bytes.TrimFunc(cell, func(r rune) bool { return r == 0 || r == '\u200b' || unicode.IsSpace(r) }); cell == nil {
		return []byte{}
	}
	return cell
}

// filled returns the number of cells up to the last that is not empty.
func filled(cells [][]byte) int {
	n := len(cells)
	for n > 0 && len(cells[n-1]) == 0 {
		n--
	}
	return n
}
