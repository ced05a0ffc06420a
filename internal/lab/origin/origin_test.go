package origin

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func start(t *testing.T, config Config) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	stopped := make(chan error)
	go func() { stopped <- New(config).Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return "http://" + listener.Addr().String()
}

func send(t *testing.T, method, url string, header http.Header) (*http.Response, []byte) {
	t.Helper()
	request, err := http.NewRequest(method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header = header
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response, body
}

func TestAnswersAndCounters(t *testing.T) {
	base := start(t, Config{TTL: time.Minute})
	content := contentOf("7", 200_000)
	first, _ := send(t, "GET", base+Path(7, 200_000), nil)
	if got := first.Header.Get("Cache-Control"); got != "public, max-age=60" {
		t.Errorf("Cache-Control: %s", got)
	}
	etag := first.Header.Get("Etag")

	want := Stats{Requests: 1, Bytes: 200_000}
	for _, c := range []struct {
		method, path string
		header       http.Header
		status       int
		body         []byte
	}{
		{"GET", "/obj/7?size=200000", nil, 200, content},
		{"GET", "/obj/7?size=200kB&other=1", nil, 200, content},
		{"GET", "/obj/7?size=0", nil, 200, nil},
		{"GET", "/obj/a/b.css?size=3", nil, 200, contentOf("a/b.css", 3)},
		{"HEAD", "/obj/7?size=200000", nil, 200, nil},
		{"GET", "/obj/7?size=200000", http.Header{"If-None-Match": {etag}}, 304, nil},
		{"GET", "/obj/8?size=10", http.Header{"If-None-Match": {etag}}, 200, contentOf("8", 10)},
		{"GET", "/obj/7?size=200000", http.Header{"Range": {"bytes=5-150000"}}, 206, content[5:150001]},
		{"GET", "/obj/7", nil, 400, nil},
		{"GET", "/obj/?size=1", nil, 400, nil},
		{"GET", "/obj/7?size=-1", nil, 400, nil},
		{"GET", "/obj/7?size=big", nil, 400, nil},
		{"GET", "/obj/7?size=99999999999999999999", nil, 400, nil},
		{"POST", "/obj/7?size=1", nil, 405, nil},
		{"GET", "/other", nil, 404, nil},
	} {
		response, body := send(t, c.method, base+c.path, c.header)
		if response.StatusCode != c.status {
			t.Errorf("%s %s: status %d, want %d", c.method, c.path, response.StatusCode, c.status)
		}
		if c.status < 400 {
			if !bytes.Equal(body, c.body) {
				t.Errorf("%s %s %v: wrong body of %d bytes", c.method, c.path, c.header, len(body))
			}
			want.Requests++
			want.Bytes += int64(len(c.body))
		}
		if got, err := FetchStats(t.Context(), http.DefaultClient, base); got != want || err != nil {
			t.Fatalf("after %s %s: stats %+v (error %v), want %+v", c.method, c.path, got, err, want)
		}
	}
}

func TestAShareOfTheObjectsIsAlwaysSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := New(Config{Delay: time.Millisecond, SlowShare: 0.25, SlowDelay: time.Second})
		timed := func(id uint64, size int64) time.Duration {
			began := time.Now()
			o.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, Path(id, size), nil))
			return time.Since(began)
		}
		waits := map[time.Duration]int{}
		for id := range uint64(1000) {
			wait := timed(id, 1)
			waits[wait]++
			if again := timed(id, 2); again != wait {
				t.Fatalf("object %d waited %v, and then %v", id, wait, again)
			}
		}
		if slow := waits[time.Second+time.Millisecond]; slow < 200 || slow > 300 || slow+waits[time.Millisecond] != 1000 {
			t.Errorf("the waits were %v", waits)
		}
	})
}

func TestDelayAndJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := New(Config{Delay: time.Second, Jitter: time.Second})
		timed := func(path string) time.Duration {
			began := time.Now()
			o.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil))
			return time.Since(began)
		}
		waits := map[time.Duration]bool{}
		for range 50 {
			wait := timed(Path(1, 1))
			if wait < time.Second || wait >= 2*time.Second {
				t.Errorf("waited %v", wait)
			}
			waits[wait] = true
		}
		if len(waits) < 2 {
			t.Error("every wait was the same")
		}
		if wait := timed("/stats"); wait != 0 {
			t.Errorf("/stats waited %v", wait)
		}
	})
}

func TestFetchStatsRefusesAnotherServer(t *testing.T) {
	for _, answer := range []string{"<html>", "{}", `{"requests": 1}`, `{"requests": "1", "bytes": 2}`} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, answer)
		}))
		_, err := FetchStats(context.Background(), server.Client(), server.URL)
		server.Close()
		if err == nil || !strings.Contains(err.Error(), "/stats") {
			t.Errorf("%s: error %v", answer, err)
		}
	}
}
