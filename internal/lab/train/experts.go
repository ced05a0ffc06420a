package train

import (
	"fmt"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

// PaperExperts returns the six that the paper's AUTO chooses among.
func PaperExperts() []string {
	return []string{"gdsf", "s3fifo", "sieve", "lhd", "wtinylfu-av", "dynamic-adaptive-climb"}
}

// FastExperts returns the paper's fast set, less AdaptiveClimb, which the
// proxy cannot run.
func FastExperts() []string {
	return []string{"s3fifo", "sieve", "lhd", "dynamic-adaptive-climb"}
}

// AimingExperts returns those whose evictions depend on the objective.
func AimingExperts() []string { return []string{"density", "gdsf-memory"} }

// ParseExperts reads names of experts and of the presets paper, fast and all.
// The order in which they are given does not matter.
func ParseExperts(typed []string) ([]string, error) {
	var chosen []string
	for _, text := range typed {
		name, err := cli.Match("expert", strings.TrimSpace(text), append(policy.Names(), "paper", "fast", "all"))
		switch name {
		case "":
			return nil, err
		case "paper":
			chosen = append(chosen, PaperExperts()...)
		case "fast":
			chosen = append(chosen, FastExperts()...)
		case "all":
			chosen = append(chosen, policy.Names()...)
		default:
			chosen = append(chosen, name)
		}
	}
	var experts []string
	for _, name := range append(PaperExperts(), policy.Names()...) {
		if slices.Contains(chosen, name) && !slices.Contains(experts, name) {
			experts = append(experts, name)
		}
	}
	if len(experts) == 0 {
		return nil, fmt.Errorf("name at least one of %s, or paper, fast or all", strings.Join(policy.Names(), ", "))
	}
	return experts, nil
}

// Label names a policy together with the objective that it aims at.
func Label(name string, objective fmt.Stringer) string {
	return name + " (" + objective.String() + ")"
}

// ExpertLabel returns the label of Expert(name, objective).
func ExpertLabel(name string, objective policy.Objective) string {
	if slices.Contains(AimingExperts(), name) {
		return Label(name, objective)
	}
	return name
}

// Experts returns an entrant for each name. Only those that aim at the
// objective are simulated anew for it.
func Experts(names []string, objective policy.Objective) []Entrant {
	var entrants []Entrant
	for _, name := range names {
		entrants = append(entrants, Enter(ExpertLabel(name, objective), sim.Expert(name), objective))
	}
	return entrants
}

// Speed returns an entrant's median requests a second of CPU time.
func Speed(cases []*Case, label string) float64 {
	var speeds []float64
	for _, c := range cases {
		speeds = append(speeds, c.Result(label).RequestsPerSecond())
	}
	return stats.Quantile(speeds, 0.5)
}
