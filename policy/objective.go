package policy

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// balancedByteWeight is above a half because bytes are the harder to save. The
// adaptive selector starts from it, and adjusts the price of a byte to the traffic.
const balancedByteWeight = 0.64

// ParseObjective reads "omr" (object miss ratio), "bmr" (byte miss ratio),
// "cost:ALPHA" (ALPHA × omr + (1 − ALPHA) × bmr), "balanced" or "time", in any case.
func ParseObjective(s string) (Objective, error) {
	name, weight, weighted := strings.Cut(strings.ToLower(strings.TrimSpace(s)), ":")
	switch {
	case name == "omr" && !weighted:
		return Objective{}, nil
	case name == "bmr" && !weighted:
		return Objective{ByteWeight: 1}, nil
	case Goal(name) == Balanced && !weighted:
		return Objective{ByteWeight: balancedByteWeight, Goal: Balanced}, nil
	case Goal(name) == OriginTime && !weighted:
		return Objective{Goal: OriginTime}, nil
	case name == "cost":
		alpha, err := strconv.ParseFloat(strings.TrimSpace(weight), 64)
		if err != nil || !isFraction(alpha) {
			return Objective{}, fmt.Errorf("objective %q needs a weight from 0 to 1, as in cost:0.5", s)
		}
		return Objective{ByteWeight: 1 - alpha}, nil
	}
	return Objective{}, fmt.Errorf("unknown objective %q (did you mean %q?): use omr, bmr, cost:ALPHA, balanced or time",
		s, suggest.Nearest(s, []string{"omr", "bmr", "cost:0.5", string(Balanced), string(OriginTime)}))
}

// String returns the spelling that ParseObjective reads.
func (o Objective) String() string {
	if o.Goal != "" {
		return string(o.Goal)
	}
	switch o.ByteWeight {
	case 0:
		return "omr"
	case 1:
		return "bmr"
	}
	// Twelve places hide the rounding of 1 − (1 − α).
	alpha := strconv.FormatFloat(1-o.ByteWeight, 'f', 12, 64)
	return "cost:" + strings.TrimSuffix(strings.TrimRight(alpha, "0"), ".")
}

// Cost weighs an object miss ratio and a byte miss ratio into one number.
func (o Objective) Cost(omr, bmr float64) float64 {
	return (1-o.ByteWeight)*omr + o.ByteWeight*bmr
}

// isFraction is false for NaN too.
func isFraction(x float64) bool { return x >= 0 && x <= 1 }
