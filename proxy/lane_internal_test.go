package proxy

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// twins makes equal proxies, with the lane and without.
type twins struct {
	config Config
	// laneHits is the count of the latest transcript.
	laneHits uint64
}

func newTwins(t testing.TB) *twins {
	now := time.Date(2030, time.June, 1, 12, 0, 0, 0, time.UTC)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		upload, _ := io.ReadAll(r.Body)
		h := w.Header()
		h.Set("Date", now.Add(-3*time.Second).Format(http.TimeFormat))
		h.Set("Cache-Control", "max-age=60")
		h.Set("Etag", `"v1"`)
		h["Content-Type"], h["Link"], h["Cache-Status"] = nil, []string{"</a>", "</b>"}, []string{"upstream; hit"}
		body := r.RequestURI + " on " + r.Header.Get("X-Forwarded-Host") + string(upload)
		status := http.StatusOK
		switch r.URL.Path {
		case "/vary":
			h.Set("Vary", "Accept-Encoding, Accept-Language, X-Forwarded-For, X-Real-Ip, Te, Cache-Control")
			h.Set("Content-Type", "text/plain")
			body += r.Header.Get("Accept-Encoding")
		case "/private":
			h.Set("Cache-Control", "private")
		case "/large":
			body += strings.Repeat("x", 11000)
		case "/empty":
			status, body = http.StatusNoContent, ""
		case "/odd":
			status = 299
		case "/stale":
			h.Set("Cache-Control", "no-cache")
			if r.Header.Get("If-None-Match") == `"v1"` {
				status, body = http.StatusNotModified, ""
			}
		case "/hints":
			w.WriteHeader(http.StatusEarlyHints)
		case "/trailer":
			h.Set("Trailer", "Sum")
			fmt.Fprint(w, body)
			h.Set("Sum", "7")
			return
		}
		h.Set("Content-Length", fmt.Sprint(len(body)))
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
	t.Cleanup(origin.Close)
	return &twins{config: Config{
		Origin: origin.URL, Policy: "lru", Now: func() time.Time { return now }, HonorRequestDirectives: true,
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, Limits: Limits{URLSize: 200},
		Rules: []Rule{
			{Match: Match{Cookies: []string{"login"}}, Bypass: true},
			{Match: Match{Paths: []string{"/keyed*"}}, Key: Key{DropQuery: []string{"utm_*"}, Headers: []string{"X-Team"}, Cookies: []string{"lang"}}},
		},
	}}
}

// twinsPatience is short only for the fuzzer, whose streams may never end a request.
func twinsPatience() time.Duration {
	if flag.Lookup("test.fuzz").Value.String() != "" {
		return 2 * time.Second
	}
	return 20 * time.Second
}

// lastRequest follows every stream, so that the server closes when it has dealt with all.
const lastRequest = "GET /private HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n"

var boundary = regexp.MustCompile("[A-Z2-7]{26}")

// transcript sends a stream, cut into pieces, to a new proxy. It returns each
// response with its fields sorted, and whether the server closed in order.
func (tw *twins) transcript(t *testing.T, lane bool, stream string, cuts []byte) ([]string, bool) {
	p, err := New(tw.config)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	server, err := NewServer(p, ServerConfig{HeaderTimeout: twinsPatience(), DisableLane: !lane}, nil)
	l, listenErr := net.Listen("tcp", "127.0.0.1:0")
	if err != nil || listenErr != nil {
		t.Fatal(err, listenErr)
	}
	go func() { _ = server.Serve(l) }()
	defer server.Close()
	defer func() { tw.laneHits = p.Status().LaneRequests }()
	c, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	_ = c.SetDeadline(time.Now().Add(2 * twinsPatience()))
	stream += lastRequest
	go func(rest string) {
		for _, cut := range cuts {
			n := min(int(cut), len(rest))
			_, _ = io.WriteString(c, rest[:n])
			rest = rest[n:]
		}
		_, _ = io.WriteString(c, rest)
	}(stream)
	output, err := io.ReadAll(c)

	var responses []string
	requests, reader := bufio.NewReader(strings.NewReader(stream)), bufio.NewReader(strings.NewReader(boundary.ReplaceAllString(string(output), strings.Repeat("0", 26))))
	for {
		request, _ := http.ReadRequest(requests)
		if request != nil {
			_, _ = io.Copy(io.Discard, request.Body)
		}
		response, parseErr := http.ReadResponse(reader, request)
		for parseErr == nil && response.StatusCode < http.StatusOK {
			responses = append(responses, fmt.Sprint(response.Status, response.Header))
			response, parseErr = http.ReadResponse(reader, request)
		}
		if parseErr != nil {
			return responses, err == nil
		}
		if response.StatusCode >= 400 {
			response.Header.Del("Date") // the real clock's
		}
		body, bodyErr := io.ReadAll(response.Body)
		responses = append(responses, fmt.Sprintf("%s %t %v %q %v %v", response.Status, response.Close, response.Header, body, response.Trailer, bodyErr))
	}
}

func laneStreams() []string {
	get := func(target string, fields ...string) string {
		return "GET " + target + " HTTP/1.1\r\nHost: H:80\r\n" + strings.Join(append(fields, ""), "\r\n") + "\r\n"
	}
	twice := func(s string) string { return s + s }
	return []string{
		twice(get("/a")+get("/large")+get("/empty")+get("/odd")+get("/private")) + "HEAD /large HTTP/1.1\r\nHost: h\r\n\r\n",
		twice(get("/vary", "Accept-Encoding: gzip, deflate", "Cookie: a=b") + get("/vary", "accept-encoding: br", "Accept-Language: EN, de;q=0.5", "TE: trailers")),
		twice(get("/vary")) + get("/vary", `If-None-Match: "v0", W/"v1"`) + get("/vary", "If-Modified-Since: Sat, 01 Jun 2030 12:00:00 GMT"),
		twice(get("/a")) + get("/a", "Range: bytes=1-2,4-") + get("/a", "Cache-Control: no-cache") + get("/a", `If-Match: "v1"`) + get("/a", "Authorization: x"),
		twice(get("/keyed?utm_a=1", "X-Team: red", "Cookie: lang=en")) + get("/keyed", "Cookie: login=1") + get("/keyed/../a") + get("/"+strings.Repeat("u", 200)),
		twice(get("//a/%2e|{}?", "X-Forwarded-Host: other", "X-Forwarded-Proto: https", "Forwarded: for=a;host=b")),
		twice(get("/stale")+get("/hints")+get("/trailer")) + get("/stale", "Range: bytes=-2") + get("/stale", `If-None-Match: "v1"`) + "HEAD /stale HTTP/1.1\r\nHost: h\r\n\r\n",
		get("/large", "Range: bytes=5000-") + get("/large", "Range: bytes=99999-") + get("/private", "Range: bytes=1-2") + get("/private", `If-None-Match: "v1"`),
		twice(get("/a")) + "DELETE /a HTTP/1.1\r\nHost: h\r\n\r\nOPTIONS /a HTTP/1.1\r\nHost: h\r\nMax-Forwards: 0\r\n\r\n" + get("/a") + get("/a", "Connection: Close"),
		twice(get("/a")) + get("/a", "Content-Length: 31") + get("/a") + get("/a"),
		twice(get("/a")) + "POST /a HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n" + twice(get("/a")),
	}
}

func TestLaneStreamsUseTheLane(t *testing.T) {
	tw := newTwins(t)
	for _, stream := range laneStreams() {
		if responses, orderly := tw.transcript(t, false, stream, nil); !orderly || len(responses) < 3 || tw.laneHits != 0 {
			t.Errorf("without the lane, %q gave %q", stream, responses)
		}
		if tw.transcript(t, true, stream, nil); tw.laneHits == 0 {
			t.Errorf("the lane answered nothing of %q", stream)
		}
	}
}

// FuzzLane checks that a stream of requests, cut anywhere, gets the same answers with the lane and without.
func FuzzLane(f *testing.F) {
	for _, stream := range laneStreams() {
		f.Add(stream, []byte{})
		f.Add(stream, []byte{1, 16, 17, 1, 1, 30, 2, 60})
	}
	tw := newTwins(f)
	f.Fuzz(func(t *testing.T, stream string, cuts []byte) {
		want, orderly := tw.transcript(t, false, stream, nil)
		got, alsoOrderly := tw.transcript(t, true, stream, cuts)
		if !orderly || !alsoOrderly {
			// A close with input unread is a reset, which may overtake the last answers.
			common := max(min(len(want), len(got))-1, 0)
			want, got = want[:common], got[:common]
		}
		if diff := cmp.Diff(strings.Join(want, "\n"), strings.Join(got, "\n")); diff != "" {
			t.Fatalf("-without the lane +with it:\n%s", diff)
		}
	})
}

// discard is a sink that allocates nothing.
type discard struct{ transport.Sink }

func (discard) Room() int64                 { return math.MaxInt64 }
func (discard) Begin(transport.Head)        {}
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) End(fields.List)             {}

func TestLaneHitAllocatesNothing(t *testing.T) {
	t.Run("plain", func(t *testing.T) { hitAllocatesNothing(t, Config{}) })
	t.Run("compressed, with headers", func(t *testing.T) {
		hitAllocatesNothing(t, Config{
			Compress:        true,
			RequestHeaders:  RequestHeaders{Remove: []string{"Referer"}},
			ResponseHeaders: ResponseHeaders{Set: map[string]string{"X-Edge": "1"}},
		})
	})
}

func hitAllocatesNothing(t *testing.T, config Config) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Vary", "Accept-Encoding")
		fmt.Fprint(w, strings.Repeat("x", 5000))
	}))
	defer origin.Close()
	config.Origin, config.Rules = origin.URL, []Rule{{Match: Match{Cookies: []string{"login"}}, Bypass: true}}
	p, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	in := httptest.NewRequest(http.MethodGet, "/a?b=c", nil)
	in.Header = http.Header{
		"Accept-Encoding": {"gzip, deflate, br"}, "Cookie": {"a=b; c=d"}, "Cache-Control": {"max-age=0"}, "If-None-Match": {`"x"`},
	}
	p.ServeHTTP(httptest.NewRecorder(), in)

	exchange, request := p.service.NewExchange(), nethttp.Read(in)
	var sink transport.Sink = discard{}
	allocations := testing.AllocsPerRun(2000, func() {
		if !exchange.Try(request, sink) {
			t.Fatal("no hit")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations a hit", allocations)
	}
}
