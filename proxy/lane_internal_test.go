package proxy

import (
	"bufio"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
)

// twins are two servers of one Proxy, with the lane and without.
type twins struct {
	proxy   *Proxy
	on, off string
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
		}
		h.Set("Content-Length", fmt.Sprint(len(body)))
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
	t.Cleanup(origin.Close)
	p, err := New(Config{
		Origin: origin.URL, Policy: "lru", Now: func() time.Time { return now }, HonorRequestDirectives: true,
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, Limits: Limits{URLSize: 200},
		Rules: []Rule{
			{Match: Match{Cookies: []string{"login"}}, Bypass: true},
			{Match: Match{Paths: []string{"/keyed*"}}, Key: Key{DropQuery: []string{"utm_*"}, Headers: []string{"X-Team"}, Cookies: []string{"lang"}}},
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close() })
	listen := func(config ServerConfig) string {
		server, err := NewServer(p, config, nil)
		l, listenErr := net.Listen("tcp", "127.0.0.1:0")
		if err != nil || listenErr != nil {
			t.Fatal(err, listenErr)
		}
		go func() { _ = server.Serve(l) }()
		t.Cleanup(func() { server.Close() })
		return l.Addr().String()
	}
	return &twins{p, listen(ServerConfig{HeaderTimeout: twinsPatience()}), listen(ServerConfig{HeaderTimeout: twinsPatience(), DisableLane: true})}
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

var boundary = regexp.MustCompile("[0-9a-f]{60}")

// transcript sends a stream, cut into pieces, to an emptied cache. It returns
// each response with its fields sorted, and whether the server closed in order.
func (tw *twins) transcript(t *testing.T, addr, stream string, cuts []byte) ([]string, bool) {
	if _, err := tw.proxy.Purge(Purge{All: true}); err != nil {
		t.Fatal(err)
	}
	tw.proxy.flights.running.Wait()
	tw.proxy.flights.mu.Lock()
	tw.proxy.unstorable = fetch.Unstorable{}
	tw.proxy.flights.mu.Unlock()
	c, err := net.Dial("tcp", addr)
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
	requests, reader := bufio.NewReader(strings.NewReader(stream)), bufio.NewReader(strings.NewReader(boundary.ReplaceAllString(string(output), strings.Repeat("0", 60))))
	for {
		request, _ := http.ReadRequest(requests)
		if request != nil {
			_, _ = io.Copy(io.Discard, request.Body)
		}
		response, parseErr := http.ReadResponse(reader, request)
		for parseErr == nil && response.StatusCode == http.StatusContinue {
			response, parseErr = http.ReadResponse(reader, request)
		}
		if parseErr != nil {
			return responses, err == nil
		}
		if response.StatusCode >= 400 {
			response.Header.Del("Date") // the real clock's
		}
		body, bodyErr := io.ReadAll(response.Body)
		responses = append(responses, fmt.Sprintf("%s %t %v %q %v", response.Status, response.Close, response.Header, body, bodyErr))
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
		twice(get("/a")) + get("/a", "Content-Length: 31") + get("/a") + get("/a"),
		twice(get("/a")) + "POST /a HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n" + twice(get("/a")),
	}
}

func TestLaneStreamsUseTheLane(t *testing.T) {
	tw := newTwins(t)
	for _, stream := range laneStreams() {
		before := tw.proxy.Status().LaneRequests
		if responses, orderly := tw.transcript(t, tw.off, stream, nil); !orderly || len(responses) < 3 || tw.proxy.Status().LaneRequests != before {
			t.Errorf("without the lane, %q gave %q", stream, responses)
		}
		if tw.transcript(t, tw.on, stream, nil); tw.proxy.Status().LaneRequests == before {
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
		want, orderly := tw.transcript(t, tw.off, stream, nil)
		got, alsoOrderly := tw.transcript(t, tw.on, stream, cuts)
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

// allocationMeter measures Respond and Sent on the requests that reach them.
type allocationMeter struct {
	lane.Responder
	allocations chan float64
}

func (m allocationMeter) Respond(x *lane.Exchange) bool {
	hit := false
	allocations := testing.AllocsPerRun(2000, func() {
		x.Head, x.Body = x.Head[:0], x.Body[:0]
		if hit = m.Responder.Respond(x); hit {
			m.Sent(x, 0)
		}
	})
	if hit {
		m.allocations <- allocations
	}
	return false
}

func TestLaneHitAllocatesNothing(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Vary", "Accept-Encoding")
		fmt.Fprint(w, strings.Repeat("x", 5000))
	}))
	defer origin.Close()
	p, err := New(Config{Origin: origin.URL, Rules: []Rule{{Match: Match{Cookies: []string{"login"}}, Bypass: true}}})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	config, _ := ServerConfig{}.complete()
	allocations := make(chan float64, 2)
	config.Handler, config.Open = p, &p.tally.connections
	config.NewResponder = func(addr string, secure bool) lane.Responder {
		return allocationMeter{p.newResponder(addr, secure), allocations}
	}
	server := lane.New(config)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(l) }()
	defer server.Close()

	request := "GET /a?b=c HTTP/1.1\r\nHost: h\r\nAccept-Encoding: gzip, deflate, br\r\nCookie: a=b; c=d\r\nCache-Control: max-age=0\r\nIf-None-Match: \"x\"\r\n\r\n"
	(&twins{proxy: p}).transcript(t, l.Addr().String(), request+request, nil)
	if len(allocations) != 1 {
		t.Fatalf("%d hits", len(allocations))
	}
	if n := <-allocations; n != 0 {
		t.Errorf("%v allocations a hit", n)
	}
}
