package sim

import (
	"context"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// maxCapacity leaves the policies room to add and double sizes.
const maxCapacity = 1 << 60

// Capacity is a number of bytes, or a share of a trace's working set. It is a
// flag, whose zero value means that none was given.
type Capacity struct {
	text  string
	bytes int64
	share *big.Rat
}

var percentSyntax = regexp.MustCompile(`^(\d{1,9}(?:\.\d{1,12})?|\.\d{1,12})\s*%$`)

// ParseCapacity reads a size such as 256MiB, or a share such as 10%.
func ParseCapacity(text string) (Capacity, error) {
	c := Capacity{text: strings.TrimSpace(text)}
	if parts := percentSyntax.FindStringSubmatch(c.text); parts != nil {
		percent, _ := new(big.Rat).SetString(parts[1])
		c.share = percent.Quo(percent, big.NewRat(100, 1))
	} else if strings.Contains(text, "%") {
		return Capacity{}, fmt.Errorf("%q is not a share of the working set, such as 10%% or 0.5%%", text)
	} else {
		var err error
		if c.bytes, err = cli.ParseSize(text); err != nil {
			return Capacity{}, err
		}
	}
	if c.bytes == 0 && (c.share == nil || c.share.Sign() == 0) {
		return Capacity{}, fmt.Errorf("the capacity %q must be more than zero", text)
	}
	if c.bytes > maxCapacity {
		return Capacity{}, fmt.Errorf("the capacity %q is over the limit of 1EiB", text)
	}
	return c, nil
}

// Bytes returns the capacity for t. A share is rounded down, but not below one
// byte, and costs one pass over the trace however often it is asked for.
func (c Capacity) Bytes(ctx context.Context, t *trace.Trace) (int64, error) {
	if c.share == nil {
		return c.bytes, nil
	}
	summary, err := t.Summary(ctx)
	if err != nil {
		return 0, err
	}
	bytes := new(big.Int).Mul(big.NewInt(summary.WorkingSet), c.share.Num())
	if bytes.Quo(bytes, c.share.Denom()).Cmp(big.NewInt(maxCapacity)) > 0 {
		return 0, fmt.Errorf("%s: %s of the working set is over the limit of 1EiB", t.Path, c)
	}
	return max(bytes.Int64(), 1), nil
}

// IsShare reports whether the capacity depends on the trace.
func (c Capacity) IsShare() bool { return c.share != nil }

// String returns the capacity as it was written.
func (c Capacity) String() string { return c.text }

// Set implements pflag.Value.
func (c *Capacity) Set(text string) (err error) {
	*c, err = ParseCapacity(text)
	return err
}

// Type implements pflag.Value.
func (Capacity) Type() string { return "size" }

// Capacities is a flag that takes a list with commas, and may be repeated.
// Its zero value is the default list.
type Capacities struct {
	given []Capacity
}

// List returns the capacities given, or else 1%, 3%, 10% and 30%.
func (c Capacities) List() []Capacity {
	if len(c.given) > 0 {
		return c.given
	}
	var list []Capacity
	for _, percent := range []int64{1, 3, 10, 30} {
		list = append(list, Capacity{text: fmt.Sprintf("%d%%", percent), share: big.NewRat(percent, 100)})
	}
	return list
}

// commaInNumber matches 1,5GB and 1,500,000, which as lists would begin with
// a cache of a few bytes, but not 100,200,300.
var commaInNumber = regexp.MustCompile(`(^|,)(\d{1,2},\d+\s*[%A-Za-z]|\d{1,3},0\d\d(\D|$))`)

// Set implements pflag.Value.
func (c *Capacities) Set(text string) error {
	if commaInNumber.MatchString(text) {
		return fmt.Errorf("%q is ambiguous: commas separate capacities, so give each its unit (1%%,10%% or 100B,1KiB) and write decimals with a point", text)
	}
	for item := range strings.SplitSeq(text, ",") {
		capacity, err := ParseCapacity(item)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(c.given, func(other Capacity) bool { return other.text == capacity.text }) {
			c.given = append(c.given, capacity)
		}
	}
	return nil
}

func (c Capacities) String() string {
	var texts []string
	for _, capacity := range c.List() {
		texts = append(texts, capacity.text)
	}
	return strings.Join(texts, ",")
}

// Type implements pflag.Value.
func (Capacities) Type() string { return "list" }
