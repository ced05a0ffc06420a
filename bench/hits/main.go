// Command hits measures what a request costs scion-proxy, beside nginx and
// Varnish in the same run. Each server has one core and the load has another.
package main

import (
	"context"
	"flag"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

const (
	scion    = "scion"
	adaptive = "adaptive"
	baseline = "baseline"
)

var (
	allServers = []string{scion, adaptive, rig.Nginx, rig.Varnish}
	servers    = rig.SubsetFlag("servers", allServers, allServers)
	cases      = rig.SubsetFlag("cases",
		[]string{"1k", "32k", "1m", "browser", "miss", "pass", "close", "range", "tls", "disk", "switch", "idle", "large",
			"h2-1k", "h2-32k", "h2-1k-one", "h2-32k-one", "h2-miss", "h2-idle"}, []string{"1k", "32k", "1m"})
	baselineBinary = flag.String("baseline", "", "also measure this other scion-proxy `file`, in the same rounds")
)

func main() { rig.Main(rig.Rig{Rounds: 5, Duration: time.Second}, run) }

func run(ctx context.Context, r *rig.Rig) error {
	if err := r.PinSelf(r.LoadCore); err != nil {
		return err
	}
	if *baselineBinary != "" {
		servers.Chosen = append(servers.Chosen, baseline)
	}
	costs, latencies, idle, large := newCostTable(), newLatencyTable(), newIdleTable(), newLargeTable()
	for _, table := range []*rig.Table{large, idle, latencies, costs} {
		defer table.Print() // a case that fails leaves the others' results
	}
	for _, name := range cases.Chosen {
		rig.Logf("case %s", name)
		err := r.Scope(func() error {
			switch name {
			case "switch":
				return measureLatency(ctx, r, latencies)
			case "idle", "h2-idle":
				return measureIdle(ctx, r, name == "h2-idle", idle)
			case "large":
				return measureLarge(ctx, r, large)
			default:
				return measureCost(ctx, r, name, costs)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// serversBut returns the chosen servers without those that a case does not suit.
func serversBut(unsuited ...string) []string {
	return slices.DeleteFunc(slices.Clone(servers.Chosen), func(name string) bool { return slices.Contains(unsuited, name) })
}

// startAll runs each named server on the server core.
func startAll(ctx context.Context, r *rig.Rig, names []string, spec rig.Spec) ([]*rig.Cache, error) {
	var caches []*rig.Cache
	for _, name := range names {
		spec := spec
		spec.Cores = r.ServerCore
		switch name {
		case adaptive:
			spec.Flags = []string{"--selector", "adaptive"}
		case baseline:
			spec.Binary = *baselineBinary
		}
		cache, err := r.Start(ctx, name, spec)
		if err != nil {
			return nil, err
		}
		caches = append(caches, cache)
	}
	return caches, nil
}
