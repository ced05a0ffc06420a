package cli

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

var sizeSyntax = regexp.MustCompile(`^(\d{1,30}(?:\.\d{1,30})?|\.\d{1,30})[\s\x{a0}\x{202f}]*([a-zA-Z]*)$`)

// ParseSize reads plain bytes or a number with a unit, such as 256MiB or 1gb.
// It refuses commas, because 1,5GB means different things to different people.
func ParseSize(text string) (int64, error) {
	parts := sizeSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size; write plain bytes or a number and a unit, such as 256MiB or 1.5GB", text)
	}
	unit, err := humanize.ParseBigBytes("1" + parts[2])
	if err != nil {
		return 0, fmt.Errorf("%q has the unknown unit %q; use B, KiB, MiB, GiB, TiB or kB, MB, GB, TB", text, parts[2])
	}
	number, _ := new(big.Rat).SetString(parts[1])
	if unit.BitLen() == 1 && strings.Contains(parts[1], ".") {
		return 0, fmt.Errorf("%q is not a whole number of bytes; add a unit, as in 1.5GiB", text)
	}
	size := new(big.Int).Mul(number.Num(), unit)
	if !size.Quo(size, number.Denom()).IsInt64() {
		return 0, fmt.Errorf("%q is too large: a size must be below 8EiB", text)
	}
	return size.Int64(), nil
}

// FormatSize rounds a size for people to read.
func FormatSize(bytes int64) string {
	if bytes < 0 {
		return "-" + humanize.IBytes(uint64(-bytes))
	}
	return humanize.IBytes(uint64(bytes))
}

// Size is a flag that holds bytes. Bind an int64 with (*cli.Size)(&n).
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	bytes, err := ParseSize(text)
	if err == nil {
		*s = Size(bytes)
	}
	return err
}

// String is exact: ParseSize gives the same size back.
func (s Size) String() string {
	number, unit := int64(s), ""
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if number == 0 || number%1024 != 0 {
			break
		}
		number, unit = number/1024, larger
	}
	return strconv.FormatInt(number, 10) + unit
}

// Type implements pflag.Value.
func (Size) Type() string { return "size" }
