package policytest_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
)

// TestGolden pins counts that these policies gave when they agreed with the
// reference and the cases on paper, so a change shows without the reference
// traces. Policies that depend on how a processor rounds are left out.
func TestGolden(t *testing.T) {
	requests := policytest.Skewed(7, 50_000, 15)
	for name, want := range map[string]struct{ misses, bytes int64 }{
		"lru":                    {21791, 14667822},
		"fifo":                   {23974, 16266296},
		"sieve":                  {18426, 12387451},
		"s3fifo":                 {17979, 12209210},
		"gdsf":                   {15907, 14155752},
		"lhd":                    {18048, 19726715},
		"wtinylfu-av":            {16464, 13444260},
		"dynamic-adaptive-climb": {20457, 13751698},
		"twoq":                   {19001, 12858295},
		"arc":                    {18124, 12288668},
		"lirs":                   {18066, 12693598},
		"wtinylfu":               {18632, 12617756},
		"adaptive-climb":         {20328, 13684695},
		"belady":                 {14357, 9687290},
		"belady-size":            {12188, 10580453},
	} {
		if got := run(t, name, 400_000, requests); got.Misses != want.misses || got.MissedBytes != want.bytes {
			t.Errorf("%s: %d misses of %d bytes, want %+v", name, got.Misses, got.MissedBytes, want)
		}
	}
}
