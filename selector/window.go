package selector

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/dustin/go-humanize"
)

// The two experts of SCION-P90.
const (
	largeObjectExpert = "gdsf"
	smallObjectExpert = "s3fifo"
)

// Decision is what a selector made of one window.
type Decision struct {
	// Expert is the choice. The stay rules may keep another one active.
	Expert string
	// Reason says why, in words for an operator.
	Reason      string
	Fingerprint Fingerprint

	// Probabilities holds a model's belief in each of its experts, and
	// Confidence the highest. They are unset if no model decided.
	Probabilities map[string]float64
	Confidence    float64
	// Fallback is empty unless the model's favourite was set aside.
	Fallback Fallback
}

// ChooseOnce decides from the first window of requests alone, or from all of
// them if there are fewer. The paper's protocol runs that expert from the
// start. Under Adaptive it is the choice made before shadows have evidence.
func ChooseOnce(config Config, requests iter.Seq[Request]) (Decision, error) {
	config, err := config.resolve()
	if err != nil {
		return Decision{}, err
	}
	w := newWindow(config)
	for r := range requests {
		if w.add(r) {
			break
		}
	}
	if w.prints.requests == 0 {
		return Decision{}, errors.New("no requests to choose from")
	}
	return w.decide(), nil
}

// window gathers requests and applies SCION's rules to them.
type window struct {
	config Config
	prints *Fingerprinter
	// small counts the requests below the threshold. It settles the p90 rule
	// exactly, which the fingerprint's estimate cannot at the boundary.
	small int
}

func newWindow(config Config) *window {
	return &window{config: config, prints: NewFingerprinter(config.Capacity)}
}

// reconfigure keeps the requests gathered so far, unless they were counted
// against settings that have changed.
func (w *window) reconfigure(config Config) {
	if old := w.config; old.Capacity != config.Capacity || old.Window != config.Window || old.Threshold != config.Threshold {
		*w = *newWindow(config)
	}
	w.config = config
}

// add records a request and reports whether it completes the window.
func (w *window) add(r Request) bool {
	if r.Slice {
		return false
	}
	size := cmp.Or(r.WholeSize, r.Size)
	w.prints.Add(r.Key, size)
	if size < w.config.Threshold {
		w.small++
	}
	return w.prints.requests >= w.config.Window
}

// decide ends the window.
func (w *window) decide() Decision {
	taken, small := w.prints.Take(), w.small
	w.small = 0
	switch {
	case w.config.Mode == Fixed:
		return Decision{Expert: w.config.Policy, Reason: pinnedReason, Fingerprint: taken}
	case w.config.opensOnFavourite():
		expert, reason := w.config.opening()
		return Decision{Expert: expert, Reason: reason, Fingerprint: taken}
	case w.config.Model != nil:
		return w.config.Model.Decide(taken)
	}
	threshold := float64(w.config.Threshold)
	expert, relation := largeObjectExpert, "at least"
	if small >= nearestRank(taken.Requests, 90) {
		expert, relation = smallObjectExpert, "below"
		taken.P90 = min(taken.P90, threshold-1)
	} else {
		taken.P90 = max(taken.P90, threshold)
	}
	taken.P50 = min(taken.P50, taken.P90)
	reason := fmt.Sprintf("the p90 size, %s, is %s the threshold of %s",
		humanize.IBytes(uint64(taken.P90)), relation, humanize.IBytes(uint64(threshold)))
	return Decision{Expert: expert, Reason: reason, Fingerprint: taken}
}

const pinnedReason = "the policy setting pins it"

// opening returns the expert to run before any window has ended, and why.
func (c Config) opening() (expert, reason string) {
	switch {
	case c.Mode == Fixed:
		return c.Policy, pinnedReason
	case c.opensOnFavourite():
		return contenders[favourite], "it is most often the best, and the simulations have no evidence yet"
	case c.Model != nil:
		return c.Model.Fallback, "the model starts on its fallback, until a window ends"
	}
	return largeObjectExpert, "SCION-P90 starts on it, until a window ends"
}

// opensOnFavourite reports whether Adaptive does without the p90 rule, whose
// experts would ignore the objective.
func (c Config) opensOnFavourite() bool {
	return c.Mode == Adaptive && c.Model == nil && c.Objective.Goal != ""
}

// mayChoose reports whether SCION's rules can arrive at expert.
func (c Config) mayChoose(expert string) bool {
	switch {
	case c.Mode == Fixed:
		return expert == c.Policy
	case c.opensOnFavourite():
		return expert == contenders[favourite]
	case c.Model != nil:
		return expert == c.Model.Fallback || slices.Contains(c.Model.Experts, expert)
	}
	return expert == largeObjectExpert || expert == smallObjectExpert
}
