package store

import (
	"testing"
	"time"
)

func TestSystemClockCountsASuspendButNoStepBack(t *testing.T) {
	c := NewClock(nil)
	for _, step := range []struct {
		what                  string
		monotonic, wall, want time.Duration
	}{
		{"both run", time.Minute, time.Minute, time.Minute},
		{"suspended for an hour", 2 * time.Minute, 62 * time.Minute, 62 * time.Minute},
		{"set back two hours", 3 * time.Minute, -57 * time.Minute, 63 * time.Minute},
		{"set right again", 4 * time.Minute, 64 * time.Minute, 64 * time.Minute},
	} {
		if got := c.after(step.monotonic, step.wall).Sub(c.started); got != step.want {
			t.Errorf("%s: %v have passed, want %v", step.what, got, step.want)
		}
	}
}
