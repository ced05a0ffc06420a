package proxy

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// BenchmarkHit is the steps of a hit without a transport, for profiling.
func BenchmarkHit(b *testing.B) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Vary", "Accept-Encoding")
		fmt.Fprint(w, strings.Repeat("x", 1024))
	}))
	defer origin.Close()
	p, err := New(Config{Origin: origin.URL})
	if err != nil {
		b.Fatal(err)
	}
	defer p.Close()
	browser := http.Header{"Accept-Encoding": {"gzip, deflate, br, zstd"}}
	for _, name := range strings.Fields("Accept Accept-Language Cookie Referer Sec-Ch-Ua Sec-Ch-Ua-Mobile Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site User-Agent") {
		browser.Set(name, "a=b")
	}
	for name, header := range map[string]http.Header{"bare": {}, "browser": browser} {
		b.Run(name, func(b *testing.B) {
			in := httptest.NewRequest(http.MethodGet, "/obj/"+name+"?size=1024", nil)
			in.Header = header
			p.ServeHTTP(httptest.NewRecorder(), in)
			exchange, request := p.service.NewExchange(), nethttp.Read(in)
			var sink transport.Sink = discard{}
			for b.Loop() {
				if !exchange.Try(request, sink) {
					b.Fatal("no hit")
				}
			}
		})
	}
}
