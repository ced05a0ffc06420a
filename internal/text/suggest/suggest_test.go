package suggest

import "testing"

func TestNearest(t *testing.T) {
	names := []string{"capacity", "origin", "listen"}
	for typed, want := range map[string]string{"capcity": "capacity", "ORIGN": "origin", "listne": "listen"} {
		if got := Nearest(typed, names); got != want {
			t.Errorf("Nearest(%q) = %q, want %q", typed, got, want)
		}
	}
	if got := Nearest("x", nil); got != "" {
		t.Errorf("Nearest with no candidates = %q", got)
	}
}
