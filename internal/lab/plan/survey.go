package plan

import (
	"context"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

// survey is what is known of a log before any simulation. Its Summary counts the
// requests that are simulated.
type survey struct {
	trace.Summary
	name    string
	span    trace.Span
	logged  trace.Logged
	skipped trace.Skips
}

func surveyOf(ctx context.Context, t *trace.Trace) (survey, error) {
	s := survey{name: t.Name, logged: t.Logged, skipped: t.Skipped}
	readers, ctx := errgroup.WithContext(ctx)
	readers.Go(func() (err error) {
		s.Summary, err = t.Summary(ctx)
		return err
	})
	readers.Go(func() (err error) {
		s.span, err = t.Span(ctx)
		return err
	})
	err := readers.Wait()
	return s, err
}

func (s survey) tooShort() bool { return s.Requests < sim.FewestToAdvise }

func (s survey) duration() time.Duration {
	return time.Duration(min(s.span.Last-s.span.First, math.MaxInt64/int64(time.Second))) * time.Second
}
