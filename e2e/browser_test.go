package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const browserPatience = 2 * time.Minute

func browserStart(t *testing.T, more ...chromedp.ExecAllocatorOption) context.Context {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.StartTimeout(browserPatience),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		// The browser can reach nothing but the test's servers.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(options, more...)...)
	t.Cleanup(stop)
	browser, closeBrowser := chromedp.NewContext(allocator)
	t.Cleanup(closeBrowser)
	if err := chromedp.Do(browser); err != nil {
		t.Fatal(err)
	}
	return browser
}

// browserTab is an open page. Its test fails if the page throws, breaks its
// Content-Security-Policy or asks another server for anything.
type browserTab struct {
	t   *testing.T
	ctx context.Context
}

func browserOpen(browser context.Context, t *testing.T, site string) browserTab {
	t.Helper()
	var mu sync.Mutex
	var faults []string
	watch := func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprintf("exception: %+v", e.ExceptionDetails.Exception))
		case *log.EventEntryAdded:
			if e.Entry.Source == "security" {
				faults = append(faults, e.Entry.Text)
			}
		case *network.EventRequestWillBeSent:
			if url := e.Request.URL; url != site+"/" && url != site+"/v1/status" && !strings.HasPrefix(url, "data:") {
				faults = append(faults, "request for "+url)
			}
		}
	}
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithListener(watch))
	t.Cleanup(func() {
		closeTab()
		mu.Lock()
		defer mu.Unlock()
		for _, fault := range faults {
			t.Error(fault)
		}
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	tab := browserTab{t, ctx}
	browserRun(tab, chromedp.Navigate(site+"/"))
	return tab
}

func browserRun[T any](tab browserTab, action chromedp.Action[T]) T {
	tab.t.Helper()
	ctx, cancel := context.WithTimeout(tab.ctx, browserPatience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		tab.t.Fatal(err)
	}
	return result
}

// text returns what a reader sees of an element, on one line.
func (tab browserTab) text(selector string) string {
	tab.t.Helper()
	script := fmt.Sprintf(`(e => e.checkVisibility() ? e.innerText : "")(document.querySelector(%q))`, selector)
	return strings.Join(strings.Fields(browserRun(tab, chromedp.Evaluate[string](script))), " ")
}

// await waits until an element shows want.
func (tab browserTab) await(selector, want string) {
	tab.t.Helper()
	last := ""
	testbin.Eventually(tab.t, fmt.Sprintf("%s shows %q", selector, want), func() bool {
		got := tab.text(selector)
		if got != last && !strings.Contains(got, want) {
			tab.t.Logf("%s shows %q", selector, got)
		}
		last = got
		return strings.Contains(got, want)
	})
}

// checkLayout looks at the page at a desktop's width and a phone's. It saves
// pictures in the folder SCION_TEST_SCREENSHOTS, if that is set.
func (tab browserTab) checkLayout(name string) {
	tab.t.Helper()
	if text := tab.text("body"); regexp.MustCompile(`NaN|undefined|null|Infinity|∞|\[object`).MatchString(text) {
		tab.t.Errorf("the page shows a broken figure: %s", text)
	}
	const overflowing = `[document.documentElement, ...document.querySelectorAll(".card")]
		.filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText.slice(0, 30))`
	for _, width := range []int64{1200, 360} {
		browserRun(tab, chromedp.EmulateViewport(width, 700))
		if wide := browserRun(tab, chromedp.Evaluate[[]string](overflowing)); len(wide) > 0 {
			tab.t.Errorf("at %d pixels these overflow: %q", width, wide)
		}
		if dir := os.Getenv("SCION_TEST_SCREENSHOTS"); dir != "" {
			picture := browserRun(tab, chromedp.FullScreenshot(100))
			if err := os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, width)), picture, 0o644); err != nil {
				tab.t.Fatal(err)
			}
		}
	}
}
