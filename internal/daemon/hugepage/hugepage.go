// Package hugepage moves the process's memory onto huge pages. Hits spread over
// gigabytes of small pages spend much of their time on address translation.
//
// Only ranges that are wholly resident move, so the resident size does not
// grow, as it would under MADV_HUGEPAGE. No page fault waits for a huge page.
package hugepage

import (
	"context"
	"time"
)

const (
	interval = 3 * time.Second
	// restFactor keeps the work to a twentieth of one core.
	restFactor = 19
)

// Maintain works in the background while wanted reports true, until ctx ends.
// Where the system offers no huge pages, it returns the reason at once.
func Maintain(ctx context.Context, wanted func() bool) error {
	c, err := newCollapser()
	if err != nil {
		return err
	}
	defer c.close()
	rest := func(worked time.Duration) bool { return sleep(ctx, restFactor*worked) && wanted() }
	for sleep(ctx, interval) {
		if wanted() && c.due() {
			c.pass(rest)
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
