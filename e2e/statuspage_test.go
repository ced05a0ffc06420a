package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/daemon/statuspage"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/selector"
)

func TestStatusPage(t *testing.T) {
	t.Parallel() // Most of it waits for the page's next poll.
	browser := browserStart(t)
	t.Run("follows the traffic", func(t *testing.T) { pageFollowsTraffic(browser, t) })
	t.Run("shows the shadows", func(t *testing.T) { pageShowsShadows(browser, t) })
	t.Run("shows the time saved", func(t *testing.T) { pageShowsTimeSaved(browser, t) })
	t.Run("shows the disk", func(t *testing.T) { pageShowsDisk(browser, t) })
	t.Run("asks for the token", func(t *testing.T) { pageAsksForToken(browser, t) })
	t.Run("keeps text as text", func(t *testing.T) { pageKeepsText(browser, t) })
}

func pageShowsDisk(browser context.Context, t *testing.T) {
	proxy := testbin.StartProxy(t, "--origin", testbin.StartOrigin(t).URL, "--disk", t.TempDir(), "--disk-capacity", "8MiB", "--objective", "balanced")
	tab := browserOpen(browser, t, proxy.AdminURL)
	tab.await("#disk-capacity", "of 8")
	tab.await("#disk-state", "working")
	tab.await("#disk-note", "0 objects, 0 hits")

	// The shadows know only the memory, so their figures are not the origin's.
	deployLoad(t, proxy.URL, deployZipf(100, 200))
	tab.await("#against-lru", "Without the disk")
	tab.await("#estimates-note", "Without the disk")
	tab.checkLayout("with a disk")
}

func pageFollowsTraffic(browser context.Context, t *testing.T) {
	origin := testbin.StartOrigin(t)
	proxy := testbin.StartProxy(t, "--origin", origin.URL, "--capacity", "64MiB", "--window", "8", "--admin-listen", testbin.FreeAddr(t))
	tab := browserOpen(browser, t, proxy.AdminURL)
	tab.await("#connection", "Live")
	tab.await("#hit-ratio-note", "no traffic yet")
	tab.await("#capacity", "of 64 MiB")
	tab.await("#origins", origin.Addr+" up")
	for _, note := range []string{"Waiting for requests", "None are running", "No misses yet", "has not changed"} {
		tab.await("main", note)
	}
	tab.checkLayout("idle")
	opening := tab.text("#active")

	// Small objects and then large ones, so the selector switches whichever
	// expert it opened with. Each half has a hit ratio of its own.
	for i := range 16 {
		deployGet(t, fmt.Sprintf("%s/obj/%d?size=1024", proxy.URL, i%8))
	}
	for i := range 16 {
		deployGet(t, fmt.Sprintf("%s/obj/%d?size=1048576", proxy.URL, i%2))
	}
	tab.await("#hit-ratio-note", "68.8% since the start")
	tab.await("#byte-ratio-note", "87.5% since the start")
	tab.await("#saved", "14 MiB")
	tab.await("#saved-note", "22 of 32 requests")
	tab.await("#memory", "2 MiB")
	tab.await("#memory-note", "10 objects, 0 evicted")
	tab.await("#origin-totals", "Requests sent 10")
	tab.await("#misses", "uri-miss 100.0% 100.0%")
	tab.await("#active", "gdsf")
	tab.await("#reason", "the p90 size")
	tab.await("#switches li", "→ gdsf")
	if opening == "" || strings.Contains(tab.text("main"), "No misses yet") || tab.text("#chart-empty") != "" {
		t.Errorf("opened with expert %q, and after traffic shows: %s", opening, tab.text("main"))
	}
	tab.checkLayout("traffic")

	proxy.Stop()
	tab.await("#connection", "Offline")
	testbin.StartProxy(t, "--origin", origin.URL, "--admin-listen", proxy.AdminAddr)
	tab.await("#hit-ratio-note", "no traffic yet")
	tab.await("#connection", "Live")
}

func pageShowsTimeSaved(browser context.Context, t *testing.T) {
	origin := testbin.StartOrigin(t, "--slow-share", "1", "--slow-delay", "50ms")
	proxy := testbin.StartProxy(t, "--origin", origin.URL, "--objective", "time", "--admin-listen", testbin.FreeAddr(t))
	for range 3 {
		deployGet(t, proxy.URL+"/obj/1?size=1024")
	}
	tab := browserOpen(browser, t, proxy.AdminURL)
	tab.await("#saved-note", "2 of 3 requests, and ")
	tab.await("#saved-note", " s of the origin's time")
	tab.await("main", "least waiting for the origin")
	tab.checkLayout("time")
}

func pageShowsShadows(browser context.Context, t *testing.T) {
	origin := testbin.StartOrigin(t)
	config := deployTemp(t, "config.yaml", "version: 1\nwatch_shadows: true\n")
	proxy := testbin.StartProxy(t, "--config", config, "--origin", origin.URL, "--capacity", "1MiB")
	tab := browserOpen(browser, t, proxy.AdminURL)
	tab.await("#estimates-note", "No traffic yet")
	tab.checkLayout("shadows-idle")

	paths := deployZipf(1500, 2000)
	deployLoad(t, proxy.URL, paths)
	var status struct{ Selector selector.Status }
	testbin.Eventually(t, "the selector has seen the requests", func() bool {
		_, body := proxy.Admin(http.MethodGet, "/v1/status", "")
		if err := json.Unmarshal([]byte(body), &status); err != nil {
			t.Fatal(err)
		}
		return status.Selector.Requests == uint64(len(paths))
	})
	measured := status.Selector.Measurements
	if measured == nil || len(measured.Shadows) < 2 {
		t.Fatalf("no shadows run: %+v", status.Selector)
	}
	for i, shadow := range measured.Shadows {
		row := fmt.Sprintf("#shadows tr:nth-child(%d)", i+1)
		tab.await(row, shadow.Policy)
		tab.await(row, pagePercent(shadow.HitRatio)+" "+pagePercent(shadow.ByteHitRatio))
	}
	tab.await("#estimates", fmt.Sprintf("512 KiB %s 1 MiB, now %s 2 MiB %s",
		pagePercent(measured.HitRatioHalf), pagePercent(measured.HitRatio), pagePercent(measured.HitRatioDouble)))
	tab.await("#against-lru", fmt.Sprintf(" %d origin request", max(measured.SavedRequests, -measured.SavedRequests)))
	tab.await("#against-lru", "The adaptive selector would have")
	tab.checkLayout("shadows")
}

// pagePercent rounds a tie up, as JavaScript does and fmt does not.
func pagePercent(ratio float64) string {
	return new(big.Rat).SetFloat64(100*ratio).FloatString(1) + "%"
}

func pageAsksForToken(browser context.Context, t *testing.T) {
	origin := testbin.StartOrigin(t)
	cmd := testbin.ProxyCommand(t, "--origin", origin.URL)
	cmd.Env = append(cmd.Env, "SCION_ADMIN_TOKEN="+deployToken)
	proxy := testbin.StartProxyCommand(t, cmd)
	if code, page := proxy.Admin(http.MethodGet, "/", ""); code != http.StatusOK || strings.Contains(page, origin.Addr) {
		t.Fatalf("without the token the page has status %d, or holds data", code)
	}

	tab := browserOpen(browser, t, proxy.AdminURL)
	enter := func(token string) {
		browserRun(tab, chromedp.SendKeys(chromedp.CSS("#token"), token))
		browserRun(tab, chromedp.Click(chromedp.CSS("#login button")))
	}
	tab.await("#login", "needs its admin token")
	enter("not-the-token")
	tab.await("#refusal", "refused")
	tab.checkLayout("token")
	if shown := tab.text("main"); shown != "" {
		t.Errorf("without the token the page shows %q", shown)
	}
	enter(" " + deployToken + " ")
	tab.await("#origins", origin.Addr)

	const kept = `JSON.stringify([location.href, document.cookie, localStorage, sessionStorage, document.querySelector("#token").value])`
	if got := browserRun(tab, chromedp.Evaluate[string](kept)); strings.Contains(got, deployToken) {
		t.Errorf("the token is kept in %s", got)
	}
}

// No real proxy puts markup in every string, so a mock does.
func pageKeepsText(browser context.Context, t *testing.T) {
	const markup = `<img src=x><i>&amp;</i>`
	status := strings.NewReplacer("TEXT", markup, "LONG", strings.Repeat("w", 200)).Replace(`{
		"version": "TEXT", "state": "ready", "uptime_seconds": 4e7, "needs_restart": ["TEXT"],
		"capacity_bytes": 1e12, "bytes": 9e11, "objects": 3e7, "evictions": 8e12, "origin_requests": 9e12, "origin_bytes": 4e18,
		"requests": {"hit": 9e13, "miss": 9e12}, "response_bytes": {"hit": 9e18, "miss": 4e18}, "miss_reasons": {"TEXT": 2, "LONG": 1},
		"responses": {"2xx": 9e13, "5xx": 12},
		"selector": {"mode": "TEXT", "objective": "TEXT", "active": "TEXT", "reason": "TEXT LONG", "requests": 1,
			"shadows": [{"policy": "TEXT", "hit_ratio": 1, "byte_hit_ratio": 0}], "saved_requests": -2, "saved_bytes": 2048,
			"adaptive_saved_requests": 1, "adaptive_saved_bytes": 1},
		"switches": [{"time": "2020-02-03T04:05:06Z", "from": "TEXT", "to": "TEXT", "reason": "TEXT LONG"}],
		"origins": [{"name": "TEXT", "address": "TEXT LONG", "healthy": false}]}`)
	mux := http.NewServeMux()
	mux.Handle("/", statuspage.Handler())
	mux.HandleFunc("/v1/status", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, status) })
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	tab := browserOpen(browser, t, server.URL)
	for _, id := range strings.Fields("about problem mode active reason evidence shadows misses switches origins") {
		tab.await("#"+id, markup)
	}
	if n := browserRun(tab, chromedp.Evaluate[int](`document.querySelectorAll("img, i").length`)); n != 0 {
		t.Errorf("%d elements came from the status", n)
	}
	tab.await("#reason", "Chosen at 2/")
	tab.await("#reason", "The reason then")
	tab.await("main", "also called an expert")
	tab.await("main", "a shadow: a simulation")
	tab.await("#against-lru", "has lost 2 origin requests and saved 2 KiB")
	tab.await("#origins", "down")
	tab.await("#origin-totals", "5xx responses to clients 12")
	tab.checkLayout("extremes")
}
