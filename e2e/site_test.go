package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// site is an origin that answers "NAME TARGET #N", where N counts its
// requests, so a body tells where and when it was fetched. A request's
// X-Answer lines, such as "Cache-Control: private", become response headers;
// without any the response is fresh for an hour.
type site struct {
	*httptest.Server
	name    string
	fetches atomic.Int64
	last    atomic.Pointer[http.Request]
	// held receives when a request for /hold arrives, which release answers.
	held     chan struct{}
	released chan struct{}
	release  func()
	// sick fails the health check, and failing every other request.
	sick, failing atomic.Bool
}

func siteUnstarted(t *testing.T, name string) *site {
	s := &site{name: name, held: make(chan struct{}, 64), released: make(chan struct{})}
	s.release = sync.OnceFunc(func() { close(s.released) })
	s.Server = httptest.NewUnstartedServer(s)
	t.Cleanup(s.Close)
	t.Cleanup(s.release)
	return s
}

func siteStart(t *testing.T, name string) *site {
	s := siteUnstarted(t, name)
	s.Start()
	return s
}

func (s *site) addr() string { return s.Listener.Addr().String() }

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/health" {
		if s.sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return
	}
	n := s.fetches.Add(1)
	s.last.Store(r.Clone(r.Context()))
	if s.failing.Load() {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	if strings.HasPrefix(r.URL.Path, "/hold") && r.Header.Get("X-Hold") != "no" {
		s.held <- struct{}{}
		<-s.released
	}
	if r.Header.Get("X-Answer") == "" {
		w.Header().Set("Cache-Control", "max-age=3600")
	}
	for _, line := range r.Header.Values("X-Answer") {
		name, value, _ := strings.Cut(line, ": ")
		w.Header().Add(name, value)
	}
	if strings.Contains(r.URL.Path, "missing") {
		w.WriteHeader(http.StatusNotFound)
	}
	fmt.Fprintf(w, "%s %s #%d", s.name, r.RequestURI, n)
	if strings.HasPrefix(r.URL.Path, "/large") {
		fmt.Fprint(w, strings.Repeat(" ", 8<<10))
	}
}

// fetched is a response with its body read and trimmed.
type fetched struct {
	*http.Response
	text string
}

func (f fetched) hit() bool { return strings.HasPrefix(f.Header.Get("Cache-Status"), "scion; hit") }

// fetchWith sends a request such as "POST http://..." or just a URL. Its Host
// is the same whatever the port, unless a header line says otherwise.
func fetchWith(client *http.Client, request string, headers ...string) (fetched, error) {
	method, url, found := strings.Cut(request, " ")
	if !found {
		method, url = http.MethodGet, request
	}
	req, err := http.NewRequest(method, url, nil)
	if err != nil {
		return fetched{}, err
	}
	req.Host = "localhost"
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Add(name, value)
		}
	}
	resp, err := client.Do(req)
	if err != nil {
		return fetched{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return fetched{resp, strings.TrimSpace(string(body))}, err
}

func fetch(t *testing.T, request string, headers ...string) fetched {
	t.Helper()
	f, err := fetchWith(http.DefaultClient, request, headers...)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

// fetchWant checks a response's body.
func fetchWant(t *testing.T, request, want string, headers ...string) {
	t.Helper()
	if f := fetch(t, request, headers...); f.text != want {
		t.Errorf("%s %q: got %d %q (%s), want %q", request, headers, f.StatusCode, f.text, f.Header.Get("Cache-Status"), want)
	}
}

// fetchLater sends a request in the background, and yields its body or its error.
func fetchLater(request string) <-chan string {
	done := make(chan string, 1)
	go func() {
		f, err := fetchWith(http.DefaultClient, request)
		if err != nil {
			f.text = "failed: " + err.Error()
		}
		done <- f.text
	}()
	return done
}

// fetchAdmin checks the status of an admin request, and a part of its answer.
func fetchAdmin(t *testing.T, p *testbin.Proxy, request, body string, status int, want string) {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	if got, answer := p.Admin(method, path, body); got != status || !strings.Contains(answer, want) {
		t.Errorf("%s %s: got %d %.300s, want %d %s", request, body, got, answer, status, want)
	}
}

// writeText replaces a file in one step, and returns its path.
func writeText(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path+".new", []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		t.Fatal(err)
	}
	return path
}

func writeConfig(t *testing.T, format string, args ...any) string {
	t.Helper()
	return writeText(t, filepath.Join(t.TempDir(), "config.yaml"), fmt.Sprintf(format, args...))
}

// writtenText returns what a file holds, or nothing if it is missing.
func writtenText(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}
