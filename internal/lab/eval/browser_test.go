package eval

import (
	"context"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestThePageInABrowser(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and the work is the browser's")
	}
	const patience = 2 * time.Minute
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(testenv.Program(t, "chromium")),
		chromedp.StartTimeout(patience),
		chromedp.DisableGPU,
		chromedp.Flag("no-proxy-server", true),
		// The page is a file, so the browser has no host to reach.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"),
	)
	page := url.URL{Scheme: "file", Path: filepath.Join(string(written(t, wholeEvaluation())), report.PageName)}
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	defer stop()
	browser, closeBrowser := chromedp.NewContext(ctx)
	defer closeBrowser()

	inspect := string(must(os.ReadFile("testdata/inspect.js")))
	for _, width := range []int64{1280, 400} {
		if err := chromedp.Do(browser, chromedp.EmulateViewport(width, 900), chromedp.Navigate(page.String())); err != nil {
			t.Fatal(err)
		}
		for _, fault := range must(chromedp.Run(browser, chromedp.Evaluate[[]string](inspect))) {
			t.Errorf("%d pixels wide: %s", width, fault)
		}
	}
	if text := must(chromedp.Run(browser, chromedp.Evaluate[string]("document.body.innerText"))); !strings.Contains(text, hostileName) {
		t.Error("the page does not show the trace's name as it is")
	}
}
