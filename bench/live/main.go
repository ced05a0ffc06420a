// Command live replays traces through running caches: scion-proxy beside
// Varnish, with a disk beside nginx, and scion-proxy under each policy.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/policy"
)

// suiteNames are the suite's longest traces of web and CDN traffic, but for a 1% sample.
var suiteNames = []string{"cdn-wiki2019t", "web-calgary", "web-wordpress2016"}

var (
	allCaches = slices.Concat([]string{rig.Varnish, "p90", "linear", "adaptive", "adaptive-bmr"}, policy.Names())

	tables   = rig.SubsetFlag("tables", []string{"varnish", "policies", "disk"}, []string{"varnish"})
	caches   = rig.SubsetFlag("caches", allCaches, nil)
	folder   = flag.String("traces", "", "a `folder` of traces; without it they are generated")
	names    = flag.String("names", "", "`list` of the traces to replay (default "+strings.Join(suiteNames, ",")+", or else the first three)")
	requests = flag.Int64("requests", -1, "replay the first `N` requests of each trace; 0 means all, and -1 each table's own number")
	capacity sim.Capacity
)

func main() {
	_ = capacity.Set("10%") // a valid share
	flag.Var(&capacity, "capacity", "a `size`, or a share of the replayed requests' working set")
	rig.Main(rig.Rig{Rounds: 1}, run)
}

func run(ctx context.Context, r *rig.Rig) error {
	available := trace.Set(generated())
	if *folder != "" {
		var err error
		if available, err = trace.OpenAll(ctx, []string{*folder}, trace.Options{}); err != nil {
			return err
		}
		defer available.Close()
	}
	traces, err := choose(available)
	if err != nil {
		return err
	}
	if tables.Has("varnish") {
		err = besideVarnish.run(ctx, r, traces)
	}
	if err == nil && tables.Has("disk") {
		err = besideNginx(ctx, r, traces)
	}
	if err == nil && tables.Has("policies") {
		err = errors.Join(r.PinSelf(r.LoadCore), byPolicy.run(ctx, r, traces))
	}
	return err
}

func generated() []*trace.Trace {
	const length, seed = 100_000, 1
	pages := workload.Population{Pattern: workload.Zipf(50_000, 0.9), MinSize: 1 << 10, MaxSize: 64 << 10, Weight: 1}
	news := workload.Population{Pattern: workload.Drift(workload.Zipf(20_000, 1), 20), MinSize: 1 << 10, MaxSize: 128 << 10, Weight: 1}
	crawl := workload.Population{Pattern: workload.Loop(length), MinSize: 1 << 10, MaxSize: 64 << 10, Weight: 0.4}
	return []*trace.Trace{
		workload.Mix("generated-pages", length, seed, pages),
		workload.Mix("generated-news", length, seed, news),
		workload.Mix("generated-crawled", length, seed, pages, crawl),
	}
}

func choose(available trace.Set) ([]*trace.Trace, error) {
	have := make([]string, len(available))
	for i, t := range available {
		have[i] = t.Name
	}
	wanted := strings.Split(*names, ",")
	if *names == "" {
		wanted = suiteNames
		if slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(have, name) }) {
			wanted = have[:min(3, len(have))]
		}
	}
	var chosen []*trace.Trace
	for _, typed := range wanted {
		name, err := cli.Match("trace", typed, have)
		if err != nil {
			return nil, fmt.Errorf("-names: %w", err)
		}
		chosen = append(chosen, available[slices.Index(have, name)])
	}
	return chosen, nil
}
