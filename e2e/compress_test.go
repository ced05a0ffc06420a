package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestCompressedTextOutlastsARestartOnDisk(t *testing.T) {
	s := siteStart(t, "a")
	flags := []string{"--origin", s.URL, "--compress", "--disk", t.TempDir(), "--disk-capacity", "64MiB"}
	for _, hit := range []bool{false, true} {
		p := testbin.StartProxy(t, flags...)
		zipped := fetch(t, p.URL+"/large", "Accept-Encoding: gzip")
		if zipped.hit() != hit || zipped.Header.Get("Content-Encoding") != "gzip" || len(zipped.text) > 200 {
			t.Errorf("got %d bytes with %v", len(zipped.text), zipped.Header)
		}
		fetchWant(t, p.URL+"/large", "a /large #1", "Accept-Encoding: identity")
		testbin.Eventually(t, "there is Brotli", func() bool {
			return fetch(t, p.URL+"/large", "Accept-Encoding: br").Header.Get("Content-Encoding") == "br"
		})
		text, _ := io.ReadAll(brotli.NewReader(strings.NewReader(fetch(t, p.URL+"/large", "Accept-Encoding: br").text)))
		if !bytes.HasPrefix(text, []byte("a /large #1 ")) {
			t.Errorf("the Brotli holds %.40q", text)
		}
		p.Stop()
	}
}

func TestBodyThatExpandsEnormouslyTakesLittleMemory(t *testing.T) {
	const megabytes = 256
	var member bytes.Buffer
	w := gzip.NewWriter(&member)
	_, _ = w.Write(make([]byte, 1<<20))
	w.Close()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(bytes.Repeat(member.Bytes(), megabytes))
	}))
	defer origin.Close()
	p := testbin.StartProxy(t, "--origin", origin.URL, "--compress")
	fetch(t, p.URL, "Accept-Encoding: gzip")
	fetch(t, p.URL, "Accept-Encoding: gzip, br")

	request, _ := http.NewRequest(http.MethodGet, p.URL, nil)
	request.Host = "localhost"
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if n, err := io.Copy(io.Discard, response.Body); n != megabytes<<20 || err != nil {
		t.Errorf("got %d bytes: %v", n, err)
	}
	if allocated := p.Metric("go_memstats_alloc_bytes_total"); allocated > megabytes<<20/2 {
		t.Errorf("the proxy has allocated %.0f bytes in all", allocated)
	}
}
