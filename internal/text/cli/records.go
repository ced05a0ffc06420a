package cli

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"text/tabwriter"
)

// The values of a --format flag.
const (
	FormatTable = "table"
	FormatCSV   = "csv"
	FormatJSON  = "json"
)

// Record is one row of results. The records of one output have the same names.
type Record []Field

// Field is a named value in a Record.
type Field struct {
	name, value string
	isText      bool
}

// Text returns a field that stays text in every format.
func Text(name, value string) Field { return Field{name, value, true} }

// Int returns a field that holds a count.
func Int(name string, value int64) Field {
	return Field{name: name, value: strconv.FormatInt(value, 10)}
}

// Float returns a field that holds a finite number, to nine decimals.
func Float(name string, value float64) Field {
	digits := strings.TrimRight(strconv.FormatFloat(value, 'f', 9, 64), "0")
	return Field{name: name, value: strings.TrimSuffix(digits, ".")}
}

// WriteRecords writes aligned columns, CSV with a header, or a JSON array.
func WriteRecords(w io.Writer, format string, records iter.Seq[Record]) error {
	switch format {
	case FormatJSON:
		return writeJSON(w, records)
	case FormatCSV:
		out := csv.NewWriter(w)
		for row := range rows(records, Cell) {
			if err := out.Write(row); err != nil {
				return err
			}
		}
		out.Flush()
		return out.Error()
	}
	buffered := bufio.NewWriter(w)
	out := tabwriter.NewWriter(buffered, 0, 0, 2, ' ', 0)
	for row := range rows(records, Printable) {
		fmt.Fprintln(out, strings.Join(row, "\t"))
	}
	out.Flush()
	return buffered.Flush()
}

// rows yields the header and then the values, with text made safe by escape.
func rows(records iter.Seq[Record], escape func(string) string) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		var row []string
		for record := range records {
			if row == nil {
				for _, field := range record {
					row = append(row, field.name)
				}
				if !yield(row) {
					return
				}
			}
			for i, field := range record {
				if row[i] = field.value; field.isText {
					row[i] = escape(field.value)
				}
			}
			if !yield(row) {
				return
			}
		}
	}
}

func writeJSON(w io.Writer, records iter.Seq[Record]) error {
	out := bufio.NewWriter(w)
	fmt.Fprint(out, "[")
	separator := "\n"
	for record := range records {
		members := make([]string, len(record))
		for i, field := range record {
			value := field.value
			if field.isText {
				quoted, _ := json.Marshal(value) // any string can be encoded
				value = string(quoted)
			}
			members[i] = fmt.Sprintf("%q: %s", field.name, value)
		}
		fmt.Fprintf(out, "%s  {%s}", separator, strings.Join(members, ", "))
		separator = ",\n"
	}
	fmt.Fprint(out, "\n]\n")
	return out.Flush()
}
