package cli

import (
	"strconv"
	"strings"
	"unicode"
)

// Cell keeps a name text in a spreadsheet: one that would start a formula gets
// a leading apostrophe. Quoting is left to encoding/csv.
func Cell(name string) string {
	visible := strings.TrimLeftFunc(name, unicode.IsSpace)
	if strings.IndexAny(name, "\t\r\n") == 0 || strings.IndexAny(visible, "=+-@＝＋－＠") == 0 {
		return "'" + name
	}
	return name
}

// Printable escapes control characters, so that a name can neither break a
// line nor drive the terminal.
func Printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}
