package h2_test

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"
	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	kib, mib  = 1 << 10, 1 << 20
	maxWindow = 1<<31 - 1
	// brief is a timeout that a test waits for, and never has to stay within.
	brief = 300 * time.Millisecond
)

// site is a proxy on loopback, with an origin that answers these paths:
//
//	/size/N   N bytes that may be stored
//	/pass/N   N bytes that may not
//	/held/…   nothing until release is closed, and reads no body until then
//	others    the request's body, once it is whole
type site struct {
	testing.TB
	addr    string
	proxy   *proxy.Proxy
	server  *proxy.Server
	release chan struct{}
	// asked counts the requests for held paths.
	asked atomic.Int64
	// panics counts those that the server contained.
	panics atomic.Int64
}

func newSite(t testing.TB, config proxy.ServerConfig) *site {
	s := &site{TB: t, release: make(chan struct{})}
	s.start(config, http.HandlerFunc(s.answer))
	return s
}

func (s *site) start(config proxy.ServerConfig, handler http.Handler) {
	origin := httptest.NewServer(handler)
	s.Cleanup(origin.Close)
	s.serve(proxy.Config{Origin: origin.URL, Capacity: 64 * mib}, config)
}

func (s *site) serve(cache proxy.Config, config proxy.ServerConfig) {
	logged, _ := observer.New(zap.WarnLevel)
	cache.Logger = zap.New(logged, zap.Hooks(func(entry zapcore.Entry) error {
		if strings.Contains(entry.Message, "panic") {
			s.panics.Add(1)
		}
		return nil
	}))
	var err error
	s.proxy, err = proxy.New(cache)
	s.must(err)
	s.Cleanup(func() { s.proxy.Close() })
	s.server, err = proxy.NewServer(s.proxy, config, h2test.ServerTLS())
	s.must(err)
	s.Cleanup(func() { s.server.Close() })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.addr = listener.Addr().String()
	go func() { _ = s.server.Serve(listener) }()
}

func (s *site) answer(w http.ResponseWriter, r *http.Request) {
	kind, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch kind {
	case "size", "pass":
		size, _ := strconv.Atoi(rest)
		w.Header().Set("Cache-Control", map[string]string{"size": "max-age=3600", "pass": "no-store"}[kind])
		w.Header().Set("Content-Length", rest)
		_, _ = io.WriteString(w, content(size))
		return
	case "held":
		s.asked.Add(1)
		select {
		case <-s.release:
		case <-s.Context().Done():
		}
	}
	if body, err := io.ReadAll(r.Body); err == nil {
		_, _ = w.Write(append([]byte("echo:"), body...))
	}
}

// content has a period that divides no frame's size.
func content(size int) string {
	const period = "0123456789abcdefghijklmnopqrstuvwxyz."
	return strings.Repeat(period, size/len(period)+1)[:size]
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// client fails the test where h2test.Client returns an error.
type client struct {
	*h2test.Client
	s *site
}

// dial connects with the given window for each stream, and the largest for the connection.
func (s *site) dial(window uint32) client {
	s.Helper()
	c, err := h2test.Dial(s.addr, h2test.ClientTLS(), initialWindow(window))
	s.must(err)
	socket := c.Conn.NetConn() // the rest may be collected
	s.Cleanup(func() { socket.Close() })
	s.must(c.WriteWindowUpdate(0, maxWindow-65535))
	return client{c, s}
}

func initialWindow(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

// stored puts an object into the cache, and returns its path.
func (s *site) stored(size int) string {
	s.Helper()
	path := "/size/" + strconv.Itoa(size)
	before := s.proxy.Status().Objects
	c := s.dial(maxWindow)
	defer c.Conn.Close()
	c.want(c.Get(path), content(size))
	h2test.Eventually(s, "the object is stored", func() bool { return s.proxy.Status().Objects > before })
	return path
}

// stillServes checks that a new client gets a miss, a hit and an upload through.
func (s *site) stillServes() {
	s.Helper()
	c := s.dial(maxWindow)
	defer c.Conn.Close()
	c.want(c.Get("/size/70001"), content(70001))
	c.want(c.Get("/size/70001"), content(70001))
	id := c.Open(h2test.Head("POST", "/echo"), false)
	s.must(c.WriteData(id, true, []byte("body")))
	c.want(id, "echo:body")
}

func (c client) await(id uint32) *h2test.Response {
	c.s.Helper()
	r, err := c.Await(id)
	if err != nil {
		c.s.Fatalf("stream %d: %v, after GOAWAY %v", id, err, c.GoAway)
	}
	return r
}

func (c client) want(id uint32, body string) {
	c.s.Helper()
	if r := c.await(id); !r.Ended || r.Status != "200" || string(r.Body) != body {
		c.s.Fatalf("stream %d: got status %q, %d bytes (%.40q), reset %t with %v; want %.40q", id, r.Status, len(r.Body), r.Body, r.Reset, r.Code, body)
	}
}

func (c client) wantReset(id uint32, code http2.ErrCode) {
	c.s.Helper()
	if r := c.await(id); r.Ended || r.Code != code {
		c.s.Fatalf("stream %d: got status %q, reset %t with %v; want %v", id, r.Status, r.Reset, r.Code, code)
	}
}

func (c client) wantGoAway(code http2.ErrCode) {
	c.s.Helper()
	err := c.AwaitClose()
	if c.GoAway == nil || c.GoAway.ErrCode != code {
		c.s.Fatalf("the connection ended with %v after GOAWAY %v, want %v", err, c.GoAway, code)
	}
}

// liveBytes is the memory that the process needs, its clients' included.
func liveBytes() int64 {
	runtime.GC()
	runtime.GC() // empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc + stats.StackInuse)
}
