package h2_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

// FuzzFrames sends any frames. Whatever comes back must be well-formed, the
// server must answer or hang up, and the connection must leave nothing behind.
// An input is frames whose headers are a byte each of length, type, flags and stream.
func FuzzFrames(f *testing.F) {
	frame := func(kind http2.FrameType, flags http2.Flags, id byte, payload string) string {
		return string([]byte{byte(len(payload)), byte(kind), byte(flags), id}) + payload
	}
	block := func(method, path string) string {
		var b bytes.Buffer
		for _, line := range h2test.Head(method, path, "trailer: a") {
			name, value, _ := strings.Cut(line, ": ")
			_ = hpack.NewEncoder(&b).WriteField(hpack.HeaderField{Name: name, Value: value, Sensitive: true})
		}
		return b.String()
	}
	const ends, whole = http2.FlagHeadersEndStream, http2.FlagHeadersEndHeaders
	get, post := block("GET", "/size/9000"), frame(http2.FrameHeaders, whole, 1, block("POST", "/"))
	for _, seed := range []string{
		frame(http2.FrameHeaders, ends|whole, 1, get) + frame(http2.FrameWindowUpdate, 0, 1, "\x00\x00\x10\x00"),
		frame(http2.FrameHeaders, ends, 1, get[:9]) + frame(http2.FrameContinuation, whole, 1, get[9:]) + frame(http2.FrameSettings, 0, 0, "\x00\x04\x00\x01\x00\x00"),
		post + frame(http2.FrameData, http2.FlagDataPadded, 1, "\x01ab\x00") + frame(http2.FrameHeaders, ends|whole, 1, "\x00\x01a\x01b"),
		post + frame(http2.FrameRSTStream, 0, 1, "\x00\x00\x00\x08") + frame(http2.FrameData, ends, 1, "ab") + frame(http2.FramePing, 0, 0, "12345678"),
		post + frame(http2.FrameGoAway, 0, 0, "\x00\x00\x00\x00\x00\x00\x00\x00") + frame(http2.FrameHeaders, ends|whole, 3, get),
	} {
		f.Add([]byte(seed))
	}
	shared := newSite(f, proxy.ServerConfig{WaitingStreams: 2})
	f.Fuzz(func(t *testing.T, input []byte) {
		s := &site{TB: t, addr: shared.addr}
		c := s.dial(100)
		for len(input) >= 4 {
			end := min(len(input), 4+int(input[0]))
			s.must(c.WriteRawFrame(http2.FrameType(input[1]%18), http2.Flags(input[2]), uint32(input[3]%16), input[4:end]))
			input = input[end:]
		}
		err := c.Sync()
		_, badStream := errors.AsType[http2.StreamError](err)
		_, badConnection := errors.AsType[http2.ConnectionError](err)
		if badStream || badConnection || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal(err)
		}
		c.Conn.Close()
		h2test.Eventually(s, "the connection is gone", func() bool { return shared.proxy.Status().Connections == 0 })
		if n := shared.panics.Load(); n > 0 {
			t.Fatalf("%d panics were logged", n)
		}
	})
}

// FuzzAgainstNetHTTP sends a request, a field a line, to both transports. If
// ours lets it reach the origin, so must net/http, and with the same result.
func FuzzAgainstNetHTTP(f *testing.F) {
	for _, head := range [][]string{
		h2test.Head("GET", "/a%2Fb//c?d=%zz", "accept: */*", "x-y: 1", "x-y: 2", "cookie: a=1", "cookie: b=2"),
		h2test.Head("HEAD", "/\xc3\xa9{|}", "te: trailers", "host: site.test", "pragma: no-cache"),
		h2test.Head("POST", "/?", "content-length: 4", "content-length: 4", "expect: 100-continue"),
		h2test.Head("PUT", "/", "trailer: a, b,content-length", "range: bytes=0-1", "x:  padded\t"),
		h2test.Head("OPTIONS", "*", "connection: close"),
		{":method: GET", ":scheme: http", ":path: /#a", "host: [::1]:80"},
		{":method: CONNECT", ":authority: site.test:443"},
	} {
		f.Add(strings.Join(head, "\n"), "")
		f.Add(strings.Join(head, "\n"), "four")
	}
	origin := httptest.NewServer(http.HandlerFunc(describeRequest))
	f.Cleanup(origin.Close)
	ours, theirs := &site{TB: f}, &site{TB: f}
	ours.serve(proxy.Config{Origin: origin.URL}, proxy.ServerConfig{})
	theirs.serve(proxy.Config{Origin: origin.URL}, proxy.ServerConfig{DisableLane: true})
	f.Fuzz(func(t *testing.T, head, body string) {
		ask := func(addr string) string {
			c := (&site{TB: t, addr: addr}).dial(maxWindow)
			id := c.Open(strings.Split(head, "\n"), body == "")
			if body != "" {
				c.s.must(c.WriteData(id, true, []byte(body[:min(len(body), 16*kib)])))
			}
			r, err := c.Await(id)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal(err)
			}
			if !r.Ended || !slices.Contains(r.Fields, "origin: yes") {
				return ""
			}
			// A short body may or may not have come whole before its head was sent.
			lines := slices.DeleteFunc(r.Fields, func(line string) bool { return strings.HasPrefix(line, "content-length") })
			slices.Sort(lines)
			return fmt.Sprintf("%s %q %s", r.Status, lines, r.Body)
		}
		if got := ask(ours.addr); got != "" {
			if want := ask(theirs.addr); got != want {
				t.Fatalf("ours:     %s\nnet/http: %s", got, want)
			}
		}
	})
}

func describeRequest(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	// Only one proxy may be asked, so neither must remember anything.
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Date", "Mon, 04 Mar 2030 05:06:07 GMT")
	w.Header().Set("Origin", "yes")
	r.Header.Del("Cdn-Loop") // each proxy has a name of its own
	fmt.Fprintf(w, "%q %q %q %q %q %q", r.Method, r.RequestURI, r.Host, r.Header, slices.Sorted(maps.Keys(r.Trailer)), body)
}
