package train

import (
	"fmt"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/policy"
)

const tailName = "tail"

// Objective is what a model is trained to minimise, over the requests that
// fit the cache. It is a flag, whose zero value is the object miss ratio.
type Objective struct {
	policy.Objective
	// Tail counts only the worst 5% of a run's windows.
	Tail bool
}

// The objectives that have names.
var (
	OMR  = Objective{}
	BMR  = Weighted(0)
	Tail = Objective{Tail: true}
	// Balanced is for comparisons only: no model is trained for it.
	Balanced = named(policy.Balanced)
)

func named(goal policy.Goal) Objective {
	objective, _ := policy.ParseObjective(string(goal)) // every goal is an objective's name
	return Objective{Objective: objective}
}

// Weighted returns alpha × object miss ratio + (1 − alpha) × byte miss ratio.
func Weighted(alpha float64) Objective {
	return Objective{Objective: policy.Objective{ByteWeight: 1 - alpha}}
}

// Loss scores a run.
func (o Objective) Loss(r *sim.Result) float64 {
	if o.Tail {
		return r.Tail(o.Objective)
	}
	return r.Cacheable.Cost(o.Objective)
}

func (o Objective) String() string {
	if o.Tail {
		return tailName
	}
	return o.Objective.String()
}

// Set implements pflag.Value.
func (o *Objective) Set(text string) error {
	name := strings.ToLower(strings.TrimSpace(text))
	if name == tailName {
		*o = Tail
		return nil
	}
	parsed, err := policy.ParseObjective(text)
	if err != nil && !strings.HasPrefix(name, "cost") {
		return fmt.Errorf("unknown objective %q (did you mean %q?): use omr, bmr, cost:ALPHA or tail",
			text, suggest.Nearest(name, []string{"omr", "bmr", "cost:0.5", tailName}))
	}
	if parsed.Goal != "" {
		return fmt.Errorf("a model cannot be trained for %s, which the adaptive selector follows without one: use omr, bmr, cost:ALPHA or tail", parsed)
	}
	*o = Objective{Objective: parsed}
	return err
}

// Type implements pflag.Value.
func (Objective) Type() string { return "objective" }
