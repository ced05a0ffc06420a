package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// maxNumber is longer than any 64-bit number, however it is spelled.
const maxNumber = 96

// parseDigits reads nothing but decimal digits, which nearly every number is.
func parseDigits(text []byte) (n uint64, ok bool) {
	for _, b := range text {
		high, low := bits.Mul64(n, 10)
		n = low + uint64(b-'0')
		if b < '0' || b > '9' || high != 0 || n < low {
			return 0, false
		}
	}
	return n, len(text) > 0
}

// trimZeroFraction undoes what a data frame does to a column of integers.
func trimZeroFraction(text []byte) []byte {
	return bytes.TrimSuffix(text, []byte(".0"))
}

// notation is a way to write numbers, named by its decimal mark.
type notation int

const (
	decimalPoint notation = iota
	decimalComma
)

// spellings match a whole part, plain or grouped in the Western or the Indian
// way, then a fraction and an exponent.
var spellings = [...]*regexp.Regexp{
	decimalPoint: regexp.MustCompile(`^\+?(\d+|[1-9]\d{0,2}(?:[, '’_]\d{2,3})*[, '’_]\d{3})(?:\.(\d*))?(?:[eE]([+-]?\d{1,2}))?$`),
	decimalComma: regexp.MustCompile(`^\+?(\d+|[1-9]\d{0,2}(?:[. '’_]\d{3})+)(?:,(\d*))?(?:[eE]([+-]?\d{1,2}))?$`),
}

// digits returns the digits before and after the decimal mark, once the
// exponent has moved it.
func (n notation) digits(text []byte) (whole, fraction string, ok bool) {
	if len(text) > maxNumber {
		return "", "", false
	}
	// NFKC turns full-width digits and no-break spaces into plain ones.
	parts := spellings[n].FindStringSubmatch(norm.NFKC.String(string(text)))
	if parts == nil {
		return "", "", false
	}
	whole = strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, parts[1])
	exponent, _ := strconv.Atoi(parts[3])
	all, mark := whole+parts[2], max(len(whole)+exponent, 0)
	all += strings.Repeat("0", max(mark-len(all), 0))
	return "0" + all[:mark], all[mark:], true
}

// integer reads a whole number. One too large for 64 bits becomes the largest.
func (n notation) integer(text []byte) (uint64, bool) {
	whole, fraction, ok := n.digits(text)
	if !ok || strings.Trim(fraction, "0") != "" {
		return 0, false
	}
	value, _ := strconv.ParseUint(whole, 10, 64)
	return value, true
}

// numberReader reads a column of sizes. Since sizes are whole, most values fit
// only one notation, and rule the other out for the rest: 1.234 shows that
// 512.000 in the same column is 512000.
type numberReader struct {
	// usual is the notation to take while both are possible.
	usual    notation
	ruledOut [2]bool
	// guess is the first value that was read while both were.
	guess      string
	guessValue uint64
	guessLine  int64
}

// observe rules out a notation that text does not fit, and returns its values.
func (r *numberReader) observe(text []byte) (values [2]uint64, ok bool) {
	var fits [2]bool
	for n := range values {
		values[n], fits[n] = notation(n).integer(text)
		fits[n] = fits[n] && !r.ruledOut[n]
	}
	if !fits[decimalPoint] && !fits[decimalComma] {
		return values, false
	}
	r.ruledOut = [2]bool{!fits[decimalPoint], !fits[decimalComma]}
	return values, true
}

func (r *numberReader) size(text []byte, line int64) (int64, error) {
	size, plain := parseDigits(trimZeroFraction(text))
	if !plain {
		var err error
		if size, err = r.spelledSize(text, line); err != nil {
			return 0, err
		}
	}
	if size > MaxSize {
		return 0, fmt.Errorf("the size %s is over the limit of 1 PiB", excerpt(text))
	}
	return int64(size), nil
}

func (r *numberReader) spelledSize(text []byte, line int64) (uint64, error) {
	values, ok := r.observe(text)
	other := 1 - r.usual
	switch {
	case len(text) == 0:
		return 0, errors.New("the size is empty")
	case !ok && text[0] == '-' && len(text) > 1:
		return 0, fmt.Errorf("the size %s is negative", excerpt(text))
	case !ok:
		return 0, fmt.Errorf("the size %s is not a whole number of bytes", excerpt(text))
	case r.ruledOut[r.usual] && r.guess != "":
		return 0, fmt.Errorf("the size %s shows that %s on line %d was ambiguous; save the sizes without separators", excerpt(text), r.guess, r.guessLine)
	case r.ruledOut[r.usual]:
		return values[other], nil
	case !r.ruledOut[other] && values[other] != values[r.usual] && r.guess == "":
		r.guess, r.guessValue, r.guessLine = excerpt(text), values[r.usual], line
	}
	return values[r.usual], nil
}

func (r *numberReader) notes() []string {
	if r.guess == "" || r.ruledOut[1-r.usual] {
		return nil
	}
	return []string{fmt.Sprintf("line %d: the size %s is ambiguous, and was read as %d bytes; if that is wrong, save the sizes without separators",
		r.guessLine, r.guess, r.guessValue)}
}

// isSize reports whether text is a whole number in either notation.
func isSize(text []byte) bool {
	_, ok := new(numberReader).observe(text)
	return ok
}

var (
	scientific       = regexp.MustCompile(`^\d(?:[.,](\d+))?[eE]\+(\d\d)$`)
	groupedID        = regexp.MustCompile(`^[1-9]\d{0,2}(?:[,. '’\x{a0}\x{202f}]\d{3})+$`)
	spreadsheetError = regexp.MustCompile(`^#(N/A|(REF|VALUE|DIV/0|NUM|NULL|SPILL)!|NAME\?|#{3,})$`)
	missingValue     = regexp.MustCompile(`(?i)^(nan|n/?a|null|none|-?inf(inity)?|-)$`)
)

// parseID reads an id that is a number. It refuses what a spreadsheet leaves
// in place of an id, which would make one object of many.
func parseID(text []byte, n notation, afterNumber bool) (id uint64, isNumber bool, err error) {
	// 007 and 7 are different names.
	if id, ok := parseDigits(trimZeroFraction(text)); ok && (text[0] != '0' || len(trimZeroFraction(text)) == 1) {
		return id, true, nil
	}
	if len(text) > maxNumber {
		return 0, false, nil
	}
	if (text[0] == '#' && spreadsheetError.Match(text)) || (afterNumber && missingValue.Match(text)) {
		return 0, false, fmt.Errorf("the object id is missing: its cell holds %s", excerpt(text))
	}
	if text[0] < '1' || text[0] > '9' || !bytes.ContainsAny(text, "+,. '’\u00a0\u202f") {
		return 0, false, nil
	}
	if parts := scientific.FindSubmatch(text); parts != nil {
		if exponent, _ := strconv.Atoi(string(parts[2])); len(parts[1]) < exponent {
			return 0, false, fmt.Errorf("the object id %s has lost digits to scientific notation; export the column as text", excerpt(text))
		}
		text, n = bytes.ReplaceAll(text, []byte(","), []byte(".")), decimalPoint
	} else if !groupedID.Match(text) || bytes.IndexByte(text, ".,"[n]) >= 0 {
		return 0, false, nil
	}
	id, isNumber = n.integer(text)
	return id, isNumber && id != math.MaxUint64, nil
}
