package replay

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func serve(t *testing.T, handler http.Handler) *url.URL {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return mustParse(t, server.URL)
}

func mustParse(t *testing.T, text string) *url.URL {
	t.Helper()
	u, err := ParseURL(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// cycle asks for objects 1 to objects in turn; object i has 1000 × i bytes.
func cycle(requests, objects int) *trace.Trace {
	all := make([]trace.Request, requests)
	for i := range all {
		id := i%objects + 1
		all[i] = trace.Request{ID: uint64(id), Size: 1000 * int64(id)}
	}
	return trace.FromSlice("cycle", all)
}

// foreignCache stores everything. edit changes each response on its way out.
func foreignCache(o http.Handler, edit func(header http.Header, stored bool)) http.HandlerFunc {
	var mu sync.Mutex
	responses := map[string]*httptest.ResponseRecorder{}
	return func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		response, stored := responses[r.RequestURI]
		if !stored {
			response = httptest.NewRecorder()
			o.ServeHTTP(response, r)
			responses[r.RequestURI] = response
		}
		for name, values := range response.Header() {
			w.Header()[name] = values
		}
		edit(w.Header(), stored)
		_, _ = w.Write(response.Body.Bytes())
	}
}

func silent(http.Header, bool) {}

func secretive(header http.Header, _ bool) { header.Del(origin.EchoField) }

func standard(header http.Header, stored bool) {
	header.Del(origin.EchoField)
	header.Set("Cache-Status", map[bool]string{true: "other; hit", false: "other; fwd=uri-miss"}[stored])
}

func TestMeasuresAnyCache(t *testing.T) {
	for name, c := range map[string]struct {
		edit       func(http.Header, bool)
		withOrigin bool
		want       Source
	}{
		"by counters":     {secretive, true, FromOrigin},
		"by Cache-Status": {standard, false, FromResponses},
		"by tokens":       {silent, false, FromResponses},
		"not at all":      {secretive, false, Unmeasured},
	} {
		t.Run(name, func(t *testing.T) {
			o := origin.New(origin.Config{})
			o.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, origin.Path(99, 5), nil)) // not this run's
			config := Config{Target: serve(t, foreignCache(o, c.edit)), Concurrency: 8}
			if c.withOrigin {
				config.Origin = serve(t, o)
			}
			r, err := Run(t.Context(), config, cycle(100, 10))
			if err != nil || r.Err() != nil || r.Requests != 100 || r.Bytes != 550_000 || r.Source != c.want {
				t.Fatalf("result %+v, error %v", r, err)
			}
			if c.want == Unmeasured {
				if r.HitRatio != nil || !strings.Contains(r.Caveat(), "--origin") {
					t.Errorf("result %+v, caveat %q", r, r.Caveat())
				}
			} else if *r.HitRatio != 0.9 || *r.ByteHitRatio != 0.9 || *r.OriginRequests != 10 || *r.OriginBytes != 55_000 {
				t.Errorf("ratios %v and %v, origin %d and %d", *r.HitRatio, *r.ByteHitRatio, *r.OriginRequests, *r.OriginBytes)
			}
		})
	}
}

func TestEveryWrongAnswerIsAnErrorAndNoHit(t *testing.T) {
	good := make([]byte, 2000)
	_, _ = origin.NewBody("2", 2000).ReadAt(good, 0)
	chunked := func(body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			_, _ = w.Write(body)
		}
	}
	for want, fault := range map[string]http.HandlerFunc{
		"ends after 1999 bytes": chunked(good[:1999]),
		"too long":              chunked(append(slices.Clone(good), 0)),
		"is wrong between":      chunked(append(slices.Clone(good[:1999]), ^good[1999])),
		"status 502":            func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
		"status 302":            http.RedirectHandler(origin.Path(2, 2000), http.StatusFound).ServeHTTP,
		"broke off after 100 bytes": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "2000")
			_, _ = w.Write(good[:100])
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			o := origin.New(origin.Config{})
			mux := http.NewServeMux()
			mux.Handle("/", o)
			mux.Handle("/obj/2", fault)
			target := serve(t, mux)
			r, err := Run(t.Context(), Config{Target: target, Origin: target, Concurrency: 1}, cycle(3, 3))
			if err != nil {
				t.Fatal(err)
			}
			if r.Errors != 1 || *r.HitRatio != 0 || *r.ByteHitRatio != 0 {
				t.Errorf("%d errors, hit ratios %v and %v", r.Errors, *r.HitRatio, *r.ByteHitRatio)
			}
			if got := r.Err().Error(); !strings.Contains(got, want) || !strings.Contains(got, "/obj/2?size=2000") {
				t.Errorf("error: %s", got)
			}
		})
	}
}

func TestKeepsItsConcurrencyOnKeptConnections(t *testing.T) {
	const concurrency = 16
	o := origin.New(origin.Config{})
	var connections, arrived atomic.Int64
	allArrived := make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if arrived.Add(1) == concurrency {
			close(allArrived)
		}
		select {
		case <-allArrived:
			o.ServeHTTP(w, r)
		case <-r.Context().Done():
		}
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	server.Start()
	defer server.Close()
	answers := 0
	config := Config{Target: mustParse(t, server.URL), Concurrency: concurrency, OnAnswer: func() { answers++ }}
	// net/http drops a connection whose writer is 50 ms late, so stop its clock.
	synctest.Test(t, func(t *testing.T) {
		r, err := Run(t.Context(), config, cycle(500, 5))
		if err != nil || r.Errors != 0 || answers != 500 || connections.Load() != concurrency {
			t.Errorf("%d answers on %d connections; errors %v, %v", answers, connections.Load(), err, r.Err())
		}
	})
}

// trickle answers each request on conn in ten pieces, pause apart, but falls
// silent after the head of object 2.
func trickle(conn net.Conn, pause time.Duration) {
	defer conn.Close()
	for requests := bufio.NewReader(conn); ; {
		r, err := http.ReadRequest(requests)
		if err != nil {
			return
		}
		response := httptest.NewRecorder()
		origin.New(origin.Config{}).ServeHTTP(response, r)
		body := response.Body.Bytes()
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nCache-Status: c; fwd=miss\r\nContent-Length: %d\r\n\r\n", len(body))
		if r.URL.Path == "/obj/2" {
			continue
		}
		for piece := range slices.Chunk(body, len(body)/10) {
			time.Sleep(pause)
			_, _ = conn.Write(piece)
		}
	}
}

func TestSilenceIsAnErrorButSlownessIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Config{Target: mustParse(t, "http://cache.example"), Concurrency: 1, Timeout: time.Second}
		client := newClient(config)
		defer client.transport.CloseIdleConnections()
		client.transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			go trickle(far, config.Timeout*9/10)
			return near, nil
		}
		tally, err := send(t.Context(), client, config, cycle(3, 3))
		if err != nil {
			t.Fatal(err)
		}
		r := tally.result(time.Second)
		if r.Errors != 1 || *r.HitRatio != 0 || *r.ByteHitRatio != 0 || r.FirstError != "GET /obj/2?size=2000: nothing arrived for 1s" {
			t.Errorf("%v; hit ratios %v and %v", r.Err(), *r.HitRatio, *r.ByteHitRatio)
		}
	})
}

func TestKeepsOrderAndFirstSizesUnderAPathPrefix(t *testing.T) {
	var seen []string
	o := http.StripPrefix("/site", origin.New(origin.Config{}))
	target := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen = append(seen, r.RequestURI)
		o.ServeHTTP(w, r)
	}))
	steady, err := FirstSizes(t.Context(), trace.FromSlice("t", []trace.Request{{ID: 1, Size: 10}, {ID: 1<<64 - 1}, {ID: 1, Size: 20}}))
	if err != nil {
		t.Fatal(err)
	}
	r, err := Run(t.Context(), Config{Target: target.JoinPath("site/"), Concurrency: 1}, steady)
	want := []string{"/site/obj/1?size=10", "/site/obj/18446744073709551615?size=0", "/site/obj/1?size=10"}
	if err != nil || r.Errors != 0 || !slices.Equal(seen, want) {
		t.Errorf("sent %v; errors %v, %v", seen, err, r.Err())
	}
}

func TestLatencyPercentiles(t *testing.T) {
	tally := newTally()
	for i := range 100 {
		tally.add(answer{latency: time.Duration(i+1) * time.Millisecond})
	}
	r := tally.result(2 * time.Second)
	for want, got := range map[float64]float64{50: r.P50, 95: r.P95, 99: r.P99, 100: r.Max} {
		if got < want || got > want*1.002 {
			t.Errorf("p%v is %v ms", want, got)
		}
	}
	if r.RPS != 50 {
		t.Errorf("%v requests a second", r.RPS)
	}
}

func TestRunsThatCannotBeMeasured(t *testing.T) {
	dead := mustParse(t, "http://"+testbin.DeadAddr(t))
	o := origin.New(origin.Config{})
	var served atomic.Int64
	dying := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if served.Add(1) > 20 {
			panic(http.ErrAbortHandler)
		}
		o.ServeHTTP(w, r)
	}))
	var readings atomic.Int64
	restarting := serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, []string{`{"requests":0,"bytes":0}`, `{"requests":9,"bytes":9}`}[readings.Add(1)%2])
	}))
	cache := func() *url.URL { return serve(t, foreignCache(o, standard)) }
	for _, c := range []struct {
		config   Config
		requests int
		want     string
	}{
		{Config{Target: dead}, 1, "target " + dead.String() + " does not answer: connect: connection refused"},
		{Config{Target: dead}, 100_000, "does not answer"},
		{Config{Target: dying}, 100_000, "stopped answering after 20 requests"},
		{Config{Target: cache(), Origin: dead}, 10, "cannot read the counters of origin " + dead.String()},
		{Config{Target: cache(), Origin: serve(t, http.NotFoundHandler())}, 10, "status 404"},
		{Config{Target: cache(), Origin: serve(t, origin.New(origin.Config{}))}, 10, "is not the target's origin"},
		{Config{Target: cache(), Origin: restarting}, 10, "was restarted"},
		{Config{Target: cache()}, 0, "no requests"},
	} {
		c.config.Concurrency = 1
		if _, err := Run(t.Context(), c.config, cycle(c.requests, 5)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("error %v, want %q", err, c.want)
		}
	}
}

func TestCancellingEndsRequestsUnderWay(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	target := serve(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	}))
	if _, err := Run(ctx, Config{Target: target, Concurrency: 4}, cycle(10_000, 5)); !errors.Is(err, context.Canceled) {
		t.Errorf("error %v", err)
	}
}

func TestReadCacheStatus(t *testing.T) {
	for field, want := range map[string]verdict{
		"scion; hit":                         hit,
		"scion; fwd=uri-miss; collapsed":     hit,
		"scion; fwd=uri-miss; collapsed=?0":  miss,
		"scion; fwd=uri-miss; stored":        miss,
		"scion; fwd=stale; fwd-status=304":   miss,
		`hit; fwd=miss; detail="; hit"`:      miss,
		"inner; fwd=uri-miss, outer; hit":    hit,
		"inner; hit, outer; fwd=uri-miss":    hit,
		"inner; fwd=miss, outer; fwd=bypass": miss,
		"scion":                              unknown,
		"(a b); hit":                         unknown,
		"; nonsense":                         unknown,
		"":                                   unknown,
	} {
		if got := readCacheStatus([]string{field}); got != want {
			t.Errorf("%s: verdict %d, want %d", field, got, want)
		}
	}
}

func FuzzParseURL(f *testing.F) {
	for _, seed := range []string{"http://127.0.0.1:8080/", "https://[::1]/a%2Fb", "HTTP://localhost", "localhost:80", "http://a?"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		base, err := ParseURL(text)
		if err != nil {
			return
		}
		u, err := url.Parse(newClient(Config{Target: base}).base + origin.Path(1, 2))
		if err != nil || u.Host != base.Host || !strings.HasSuffix(u.RequestURI(), "/obj/1?size=2") {
			t.Errorf("%q leads to %v (error %v)", text, u, err)
		}
	})
}
