package httpcache

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

func FuzzReadPart(f *testing.F) {
	for _, seed := range []string{"bytes 0-9/10", "BYTES 5-5/99999999999999999999", "bytes 9-1/10", "bytes 0-9/*", "bytes */10", "bytes 0-10/10"} {
		f.Add(seed, int64(-1))
		f.Add(seed, int64(10))
	}
	f.Fuzz(func(t *testing.T, value string, length int64) {
		part, ok := ReadPart(fields.List{{Name: "Content-Range", Value: value}}, length)
		if !ok {
			return
		}
		if part.Start < 0 || part.Start >= part.End || part.End > part.Size || length >= 0 && length != part.End-part.Start {
			t.Fatalf("%q with the length %d is %+v", value, length, part)
		}
		written := string(part.AppendContentRange(nil, part.Size))
		if again, _ := ReadPart(fields.List{{Name: "Content-Range", Value: written}}, length); again != part {
			t.Fatalf("%+v became %+v", part, again)
		}
	})
}

// FuzzWiden checks that the widened range holds, whole, every slice that the set touches.
func FuzzWiden(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=15-16", "bytes=-1", "bytes=-21", "bytes=40-", "bytes=50-60,3-4", "bytes=3-4,-2"} {
		f.Add(seed, uint16(100), uint8(15))
	}
	f.Fuzz(func(t *testing.T, value string, bodySize uint16, sliceSize uint8) {
		size, slice := int64(bodySize), int64(sliceSize)+1
		set := ParseRanges([]string{value})
		wanted, _ := set.Resolve(size)
		if len(wanted) == 0 {
			return
		}
		widened, _ := ParseRanges([]string{set.Widen(slice)}).Resolve(size)
		for _, r := range wanted {
			if len(widened) != 1 || widened[0].Start > r.Start/slice*slice || widened[0].End < min((r.End+slice-1)/slice*slice, size) {
				t.Fatalf("%q became %q, which lacks slices of %v", value, set.Widen(slice), r)
			}
		}
	})
}
