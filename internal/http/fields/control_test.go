package fields

import (
	"strings"
	"testing"
)

func TestHasControlSeesEveryByteEverywhere(t *testing.T) {
	for _, filler := range []string{" ", "~", "\x80", "\xff"} {
		for c := range 256 {
			for at := range 11 {
				text := strings.Repeat(filler, at) + string([]byte{byte(c)}) + strings.Repeat(filler, 10-at)
				if want := c < ' ' || c == 0x7f; HasControl(text) != want {
					t.Fatalf("HasControl(%q) = %t", text, !want)
				}
			}
		}
	}
}
