// Package train makes the linear selector's models. It labels each trace and
// capacity with its best expert by simulation, fits the paper's classifier to
// their fingerprints, and judges the result on traces held out of training.
package train

import (
	"context"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/selector"
)

// Case is one trace at one capacity, with all that has been simulated on it.
type Case struct {
	Trace    *trace.Trace
	Summary  trace.Summary
	Capacity sim.Capacity
	// Bytes is the capacity for this trace.
	Bytes int64
	// Fingerprints has one for each whole window, or one of a shorter trace.
	Fingerprints []selector.Fingerprint

	results map[string]*sim.Result
}

// Result returns the run of an entrant that Lab.Simulate has been given.
func (c *Case) Result(label string) *sim.Result {
	result := c.results[label]
	if result == nil {
		panic("train: " + label + " has not been simulated on " + c.Trace.Name)
	}
	return result
}

// Loss returns what an expert scores under the objective.
func (c *Case) Loss(expert string, objective Objective) float64 {
	return objective.Loss(c.Result(ExpertLabel(expert, objective.Objective)))
}

// Losses returns each expert's Loss.
func (c *Case) Losses(experts []string, objective Objective) []float64 {
	losses := make([]float64, len(experts))
	for e, expert := range experts {
		losses[e] = c.Loss(expert, objective)
	}
	return losses
}

// Tie is the difference in loss within which experts are equally good.
const Tie = 1e-6

// Flat reports whether all the experts tie, so that no choice is wrong.
func (c *Case) Flat(experts []string, objective Objective) bool {
	losses := c.Losses(experts, objective)
	return slices.Max(losses)-slices.Min(losses) <= Tie
}

// WithWindow returns the case fingerprinted over windows of another length.
// The two share their results.
func (c *Case) WithWindow(ctx context.Context, window int) (*Case, error) {
	var readErr error
	requests := func(yield func(selector.Request) bool) {
		for r, err := range c.Trace.All(ctx) {
			if readErr = err; err != nil || !yield(selector.Request{Key: r.ID, Size: r.Size}) {
				return
			}
		}
	}
	other := *c
	other.Fingerprints = slices.Collect(selector.Fingerprints(requests, c.Bytes, window))
	return &other, readErr
}

// FirstRequests returns up to n requests from the start of the trace.
func (c *Case) FirstRequests(ctx context.Context, n int) ([]selector.Request, error) {
	head, err := c.Trace.Head(int64(n)).Load(ctx)
	requests := make([]selector.Request, len(head))
	for i, r := range head {
		requests[i] = selector.Request{Key: r.ID, Size: r.Size}
	}
	return requests, err
}

// Name is the trace's name.
func (c *Case) Name() string { return c.Trace.Name }

// Source is the name up to its second hyphen: block-tencent-1326 comes from
// block-tencent.
func (c *Case) Source() string {
	words := strings.SplitN(c.Name(), "-", 3)
	return strings.Join(words[:min(len(words), 2)], "-")
}

// Family is the name up to its first hyphen.
func (c *Case) Family() string {
	family, _, _ := strings.Cut(c.Name(), "-")
	return family
}

// Size is the capacity as it was written.
func (c *Case) Size() string { return c.Capacity.String() }

// Grouping sorts cases into named groups. Case's Name, Source, Family and Size
// are groupings.
type Grouping func(*Case) string

// Group is the cases that share a name.
type Group struct {
	Name  string
	Cases []*Case
}

// Split returns the groups in the order in which they first appear.
func (g Grouping) Split(cases []*Case) []Group {
	var groups []Group
	index := map[string]int{}
	for _, c := range cases {
		name := g(c)
		i, seen := index[name]
		if !seen {
			i, index[name] = len(groups), len(groups)
			groups = append(groups, Group{Name: name})
		}
		groups[i].Cases = append(groups[i].Cases, c)
	}
	return groups
}

// Names returns the names of the groups.
func (g Grouping) Names(cases []*Case) (names []string) {
	for _, group := range g.Split(cases) {
		names = append(names, group.Name)
	}
	return names
}

// Others returns the cases outside the named group.
func (g Grouping) Others(cases []*Case, name string) []*Case {
	return slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool { return g(c) == name })
}
