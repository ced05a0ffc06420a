package e2e

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// TestStatusPicture takes docs/status.png again, from a live proxy.
func TestStatusPicture(t *testing.T) {
	if os.Getenv("SCION_TEST_PICTURE") == "" {
		t.Skip("takes a minute and rewrites docs/status.png; set SCION_TEST_PICTURE=1")
	}
	const seconds, perSecond = 60, 1500
	site := workload.Population{Pattern: workload.Zipf(40_000, 0.95), MinSize: 1 << 10, MaxSize: 64 << 10, Weight: 1}
	// Halfway through, the popular objects change.
	requests, err := workload.Alternate("picture", seconds*perSecond, 1, seconds*perSecond/2, site, site).Load(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var paths []string
	for i, r := range requests {
		if paths = append(paths, fmt.Sprintf("/obj/%d?size=%d", r.ID, r.Size)); i%100 == 0 {
			paths[i] = "/obj/account?size=2000"
		}
	}

	config := writeConfig(t, "origin: %s\nrules: [{match: {paths: [/obj/account]}, bypass: true}]", testbin.StartOrigin(t, "--ttl", "25s").URL)
	proxy := testbin.StartProxy(t, "--config", config, "--capacity", "32MiB", "--objective", "balanced",
		"--disk", t.TempDir(), "--disk-capacity", "256MiB")
	tab := browserOpen(browserStart(t), t, proxy.AdminURL)
	browserRun(tab, chromedp.EmulateViewport(1200, 700, chromedp.EmulateScale(1.5)))
	tab.await("#connection", "Live")
	pace := time.NewTicker(time.Second / 10)
	defer pace.Stop()
	for batch := range slices.Chunk(paths, perSecond/10) {
		<-pace.C
		deployLoad(t, proxy.URL, batch)
	}

	tab.await("#against-lru", "against LRU")
	picture := browserRun(tab, chromedp.FullScreenshot(100))
	if tab.checkLayout("picture"); !t.Failed() {
		if err := os.WriteFile(deployPath(t, "docs/status.png"), picture, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
