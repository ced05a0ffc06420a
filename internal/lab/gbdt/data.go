// Package gbdt learns gradient-boosted decision trees from features of one
// byte each. It is deterministic, and reuses its memory from fit to fit.
//
// Rows that are mostly zero are the quickest, so let 0 mean "absent".
package gbdt

import "math"

// Data is a set of labelled rows, all of one length. The zero value is empty.
type Data struct {
	width  int
	levels []uint8
	labels []float32
}

// Add copies in one row.
func (d *Data) Add(row []uint8, label float32) {
	d.width = len(row)
	d.levels = append(d.levels, row...)
	d.labels = append(d.labels, label)
}

// Len returns the number of rows.
func (d *Data) Len() int { return len(d.labels) }

// Reset removes all rows.
func (d *Data) Reset() { d.levels, d.labels = d.levels[:0], d.labels[:0] }

func (d *Data) row(i int) []uint8 { return d.levels[i*d.width : (i+1)*d.width] }

// Level turns a quantity into a feature: 0 below 1, and then four levels to
// each doubling.
func Level(x float64) uint8 {
	if x < 1 {
		return 0
	}
	// A float's exponent and first two bits of fraction are that logarithm.
	return uint8(min(math.Float64bits(x)>>50-math.Float64bits(1)>>50+1, math.MaxUint8))
}

// zeroed returns n zero elements, in the memory of s if it has room.
func zeroed[E any](s []E, n int) []E {
	if n > cap(s) {
		return make([]E, n, n+n/4)
	}
	clear(s[:n])
	return s[:n]
}
