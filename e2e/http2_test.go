package e2e

import (
	"fmt"
	"image"
	"image/png"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestBrowserLoadsAPageOf200ImagesOverHTTP2(t *testing.T) {
	const images = 200
	// Each image is as wide as its number, and the largest take several frames.
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=0, s-maxage=600")
		if width, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
			_ = (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(w, image.NewGray(image.Rect(0, 0, width, 300)))
			return
		}
		fmt.Fprint(w, `<!doctype html><link rel="icon" href="data:,">`)
		for i := range images {
			fmt.Fprintf(w, `<img src="/%d">`, i+1)
		}
	}))
	defer origin.Close()
	cert, key := pkiIssue(t, "images").write(t, t.TempDir())
	p := testbin.StartProxy(t, "--origin", origin.URL, "--tls-cert", cert, "--tls-key", key)
	tab := browserTab{t, browserStart(t, chromedp.IgnoreCertErrors)}

	const right = `[...document.images].filter((image, i) => image.naturalWidth == i + 1).length`
	for _, page := range []string{"/misses", "/hits"} {
		browserRun(tab, chromedp.Navigate(p.URL+page))
		if got := browserRun(tab, chromedp.Evaluate[int](right)); got != images {
			t.Fatalf("%s shows %d of its images", page, got)
		}
	}
	overHTTP2, inLane := p.Metric(`scion_protocol_requests_total{protocol="HTTP/2.0"}`), p.Metric("scion_lane_requests_total")
	if overHTTP2 != 2*(images+1) || inLane != images {
		t.Errorf("%.0f requests came over HTTP/2, and %.0f were hits", overHTTP2, inLane)
	}
}
