package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

const largeRoutes, largeRules, largeCookies = 1000, 100, 10

func newLargeTable() *rig.Table {
	return rig.NewTable(fmt.Sprintf("Server CPU time per 1 KiB hit with %d cookies", largeCookies), "Configuration", "CPU µs", "Range", "Against none")
}

// largeConfig has the load match the last route and no rule, which is the worst
// case for a scan. Its rules have stars in every place.
func largeConfig(origin string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "origins: {site: {url: %q}}\nroutes:\n", origin)
	for i := range largeRoutes - 1 {
		fmt.Fprintf(&text, "- {host: www.site%d.test, origin: site}\n", i)
	}
	text.WriteString("- {host: www.site.test, origin: site}\nrules:\n")
	for i := range largeRules {
		pattern := fmt.Sprintf([]string{"session%d", "login%d_*", "*_user%d", "*cart%d*"}[i%4], i)
		fmt.Fprintf(&text, "- {match: {cookies: [%q]}, bypass: true}\n", pattern)
	}
	return text.String()
}

func measureLarge(ctx context.Context, r *rig.Rig, table *rig.Table) error {
	origin := r.StartOrigin(nil)
	file := filepath.Join(r.Dir, "large.yaml")
	if err := os.WriteFile(file, []byte(largeConfig(origin.URL())), 0o600); err != nil {
		return err
	}
	var cookies []string
	for i := range largeCookies {
		cookies = append(cookies, fmt.Sprintf("setting_%d=5f2b8c1e9d7a4b3c8e6f0a1d", i))
	}
	load := rig.Load{Count: 1, Size: 1 << 10, Headers: "Cookie: " + strings.Join(cookies, "; ") + "\r\n"}

	var caches []*rig.Cache
	for _, flags := range [][]string{nil, {"--config", file}} {
		cache, err := r.Start(ctx, scion, rig.Spec{Origin: origin, Capacity: 256 << 20, Cores: r.ServerCore, Flags: flags})
		if err != nil {
			return err
		}
		if err := cache.Fetch(ctx, load.Headers, load.Count, load.Object); err != nil {
			return err
		}
		caches = append(caches, cache)
	}
	rounds, err := rig.Interleave(r.Rounds, caches, func(cache *rig.Cache) (rig.Round, error) { return r.Wrk(ctx, cache, origin, load) })
	if err != nil {
		return err
	}
	for i, title := range []string{"No routes or rules", fmt.Sprintf("%d host routes, %d cookie rules", largeRoutes, largeRules)} {
		all, micros := rig.Sorted(rounds[i], rig.Round.Micros), rig.Median(rounds[i], rig.Round.Micros)
		table.Add(title, rig.Fixed(micros, 2), rig.Fixed(all[0], 2)+"–"+rig.Fixed(all[len(all)-1], 2),
			rig.Fixed(micros/rig.Median(rounds[0], rig.Round.Micros), 2))
	}
	return nil
}
