// Package roster finds any contender by name: an expert, a baseline or a
// selector. It stands apart from package sim so that the daemon, whose demo
// simulates, links no baseline.
package roster

import (
	"slices"

	"github.com/scion-cache/scion-proxy/internal/evict/policyname"
	"github.com/scion-cache/scion-proxy/internal/lab/baseline"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// Options apply to the selectors.
type Options struct {
	// Selector holds their settings. The name supplies the mode.
	Selector selector.Config
	// ChooseOnce runs p90 and linear by the paper's protocol.
	ChooseOnce bool
}

// Names lists every contender.
func Names() []string {
	return slices.Concat(policy.Names(), baseline.Names(), sim.SelectorNames())
}

// Default lists LRU, the experts and SCION-P90.
func Default() []string {
	return append(slices.Clone(policy.Names()), string(selector.P90))
}

// Contender returns the contender that name spells, whatever its case and hyphens.
func Contender(name string, o Options) (sim.Contender, error) {
	names := Names()
	i, err := policyname.Index(name, names)
	if err != nil {
		return sim.Contender{}, err
	}
	name = names[i]
	if slices.Contains(baseline.Names(), name) {
		return baselineContender(name), nil
	}
	if !sim.IsSelector(name) {
		return sim.Expert(name), nil
	}
	o.Selector.Mode = selector.Mode(name)
	if o.ChooseOnce && o.Selector.Mode != selector.Adaptive {
		return sim.ChosenOnce(name, o.Selector), nil
	}
	return sim.Selector(name, o.Selector), nil
}
