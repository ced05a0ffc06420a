package report

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// Table is shown on the page and written as CSV from the same cells.
type Table struct {
	Name, Caption string
	Columns       []string
	Rows          [][]Cell
	// Folded hides a long table until the reader opens it.
	Folded bool
	// FileOnly leaves the rows to the CSV file, and only the link on the page.
	FileOnly bool
}

// Add appends a row.
func (t *Table) Add(cells ...Cell) { t.Rows = append(t.Rows, cells) }

// Numeric reports whether a column holds numbers, which align to the right.
func (t *Table) Numeric(column int) bool { return len(t.Rows) > 0 && t.Rows[0][column].Numeric }

// Cell is a value as the page rounds it and as the CSV file keeps it.
type Cell struct {
	Text string
	// Aside follows the text in smaller type.
	Aside   string
	Colour  string
	Numeric bool
	Code    bool
	// fields has one value, or an interval's three.
	fields []string
}

// Text is a name or a phrase, which may come from a user.
func Text(s string) Cell { return Cell{Text: s, fields: []string{cli.Cell(s)}} }

// Flags is part of a command line.
func Flags(s string) Cell {
	c := Text(s)
	c.Code = true
	return c
}

// Policy is a policy's name with its colour.
func Policy(name string) Cell {
	c := Text(name)
	c.Colour = hex(colourOf(name))
	return c
}

// Count is a whole number.
func Count[N int | int64](n N) Cell {
	return Cell{Text: humanize.Comma(int64(n)), Numeric: true, fields: []string{strconv.FormatInt(int64(n), 10)}}
}

// Bytes is a size, with a unit on the page and in plain bytes in the file.
func Bytes(n int64) Cell {
	c := Count(n)
	if c.Text = humanize.IBytes(uint64(max(n, -n))); n < 0 {
		c.Text = "−" + c.Text
	}
	return c
}

// Number shows v to the given decimals. NaN is a dash, and empty in the file.
func Number(v float64, decimals int) Cell {
	return Cell{Text: rounded(v, decimals), Numeric: true, fields: []string{field(v)}}
}

// Ratio is a miss ratio, or a difference of two.
func Ratio(v float64) Cell { return Number(v, 4) }

// Percent shows a share as a percentage. The file keeps the share.
func Percent(share float64) Cell {
	c := Ratio(share)
	if !math.IsNaN(share) {
		c.Text = rounded(100*share, 1) + "%"
	}
	return c
}

// Interval is a mean with its bounds, which take three columns in the file.
func Interval(i stats.Interval) Cell {
	c := Ratio(i.Mean)
	if !math.IsNaN(i.Mean) {
		c.Aside = fmt.Sprintf("[%s, %s]", rounded(i.Low, 3), rounded(i.High, 3))
	}
	c.fields = append(c.fields, field(i.Low), field(i.High))
	return c
}

func rounded(v float64, decimals int) string {
	if math.IsNaN(v) {
		return "–"
	}
	digits := strconv.FormatFloat(math.Abs(v), 'f', decimals, 64)
	if v < 0 && strings.Trim(digits, "0.") != "" {
		return "−" + digits
	}
	return digits
}

func field(v float64) string {
	if math.IsNaN(v) {
		return ""
	}
	return strconv.FormatFloat(v, 'f', 6, 64)
}

var wordPattern = regexp.MustCompile(`[a-z0-9.]+`)

// columnName turns a title such as "Cost, α = 0.2" into cost_alpha_0.2.
func columnName(title string) string {
	spelt := strings.NewReplacer("α", "alpha", "τ", "tau", "≤", "within").Replace(strings.ToLower(title))
	return strings.Join(wordPattern.FindAllString(spelt, -1), "_")
}

func (t *Table) csv() ([]byte, error) {
	var header []string
	for i, title := range t.Columns {
		name := columnName(title)
		header = append(header, name)
		if len(t.Rows) > 0 && len(t.Rows[0][i].fields) > 1 {
			header = append(header, name+"_low", name+"_high")
		}
	}
	records := [][]string{header}
	for i, row := range t.Rows {
		var record []string
		for _, c := range row {
			record = append(record, c.fields...)
		}
		if len(record) != len(header) {
			return nil, fmt.Errorf("row %d has %d fields for %d columns", i+1, len(record), len(header))
		}
		records = append(records, record)
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(records)
	return out.Bytes(), err
}

// Markdown returns the table for a terminal or a document.
func (t *Table) Markdown() string {
	rows := [][]string{t.Columns, make([]string, len(t.Columns))}
	for _, cells := range t.Rows {
		var row []string
		for _, c := range cells {
			row = append(row, c.Text)
		}
		rows = append(rows, row)
	}
	var out strings.Builder
	widths := make([]int, len(t.Columns))
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
		}
		if rows[1][i] = strings.Repeat("-", widths[i]); t.Numeric(i) {
			rows[1][i] = rows[1][i][1:] + ":"
		} else {
			widths[i] = -widths[i] // which fmt aligns to the left
		}
	}
	for _, row := range rows {
		for i, text := range row {
			fmt.Fprintf(&out, "| %*s ", widths[i], text)
		}
		out.WriteString("|\n")
	}
	return out.String()
}
