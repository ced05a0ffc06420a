package lane

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// large is more than the sockets between server and client hold, in more pieces than one write takes.
const largePieces, piece = 256, 128 << 10

// echo answers with "lane" and the target: /hit… at once, and the others after a
// wait. /large gets many bytes, and /wait nothing until its client leaves.
type echo struct {
	rig     *rig
	request *transport.Request
	sink    transport.Sink
}

func (e *echo) TryHit(r *transport.Request, s transport.Sink) bool { return e.Try(r, s) }

func (e *echo) Try(r *transport.Request, s transport.Sink) bool {
	e.request, e.sink = r, s
	if r.Target != "/large" && !strings.HasPrefix(r.Target, "/hit") {
		return false
	}
	e.respond()
	return true
}

func (e *echo) Finish() {
	left := e.sink.Context()
	switch e.request.Target {
	case "/wait":
		e.rig.waiting <- struct{}{}
		<-left.Done()
		e.rig.left <- struct{}{}
	case "/watched":
		// The client sends its next request meanwhile, which ends the watch's read.
		e.rig.waiting <- struct{}{}
		watch := e.sink.(*sink).conn.watch
		watch.ended <- <-watch.ended
	}
	e.respond()
}

func (e *echo) respond() {
	body := [][]byte{[]byte("lane " + e.request.Target)}
	if e.request.Target == "/large" {
		body = nil
		for i := range largePieces {
			body = append(body, bytes.Repeat([]byte{byte(i)}, piece))
		}
	}
	e.sink.Begin(transport.Head{Status: http.StatusOK, Length: int64(len(body) * len(body[0]))})
	for _, p := range body {
		if _, err := e.sink.Write(p); err != nil {
			e.sink.Abort()
			return
		}
	}
	e.sink.End(nil)
}

type rig struct {
	*Server
	t      *testing.T
	addr   string
	client *tls.Config
	// waiting hears of each request for /wait, and left of its client leaving.
	waiting, left chan struct{}
}

// eachTransport runs a test over plain TCP and over TLS, which read and write differently.
func eachTransport(t *testing.T, adjust func(*Config), test func(*testing.T, *rig)) {
	for _, name := range []string{"tcp", "tls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := &rig{t: t, waiting: make(chan struct{}, 1), left: make(chan struct{}, 1)}
			config := Config{
				NewHandler: func(context.Context) http.Handler { return r }, NewExchange: func() transport.Exchange { return &echo{rig: r} },
				HeaderSize: 64 << 10, Connections: 10, HeaderTimeout: time.Minute, IdleTimeout: time.Minute, StallTimeout: time.Minute,
				Open: new(atomic.Int64), ErrorLog: log.New(t.Output(), "", 0),
			}
			if name == "tls" {
				donor := httptest.NewTLSServer(nil)
				donor.Close()
				config.TLS = &tls.Config{Certificates: donor.TLS.Certificates}
				r.client = &tls.Config{RootCAs: donor.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs, ServerName: "example.com"}
			}
			if adjust != nil {
				adjust(&config)
			}
			l, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			r.Server, r.addr = New(config), l.Addr().String()
			served := make(chan error)
			go func() { served <- r.Serve(l) }()
			defer func() {
				r.Close()
				if err := <-served; !errors.Is(err, http.ErrServerClosed) || config.Open.Load() != 0 {
					t.Errorf("Serve returned %v with %d connections open", err, config.Open.Load())
				}
			}()
			test(t, r)
		})
	}
}

func (r *rig) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	if (in.TLS != nil) != (r.client != nil) {
		r.t.Error("the handler is wrong about TLS")
	}
	body, _ := io.ReadAll(in.Body)
	fmt.Fprintf(w, "http %s%s", in.RequestURI, body)
}

type client struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (r *rig) dial() *client {
	c, err := net.Dial("tcp", r.addr)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { c.Close() })
	_ = c.SetDeadline(time.Now().Add(30 * time.Second))
	if r.client != nil {
		c = tls.Client(c, r.client)
	}
	return &client{c, r.t, bufio.NewReader(c)}
}

func get(target string, fields ...string) string {
	return "GET " + target + " HTTP/1.1\r\nHost: h\r\n" + strings.Join(append(fields, ""), "\r\n") + "\r\n"
}

func (c *client) send(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
}

func (c *client) response() *http.Response {
	c.t.Helper()
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	return response
}

func (c *client) expect(bodies ...string) {
	c.t.Helper()
	for _, want := range bodies {
		if got, err := io.ReadAll(c.response().Body); string(got) != want || err != nil {
			c.t.Fatalf("got %q and %v, want %q", got, err, want)
		}
	}
}

func (c *client) expectEnd() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.reader); len(rest) > 0 || err != nil {
		c.t.Fatalf("got %q and %v, want the end", rest, err)
	}
}

func (c *client) expectLarge(body io.Reader) {
	c.t.Helper()
	got := make([]byte, piece)
	for i := range largePieces {
		if _, err := io.ReadFull(body, got); err != nil || got[0] != byte(i) || got[piece-1] != byte(i) {
			c.t.Fatalf("piece %d: %v", i, err)
		}
	}
}

func TestRequestsAreAnsweredInOrder(t *testing.T) {
	eachTransport(t, nil, func(_ *testing.T, r *rig) {
		c := r.dial()
		stream := get("/hit1") + get("/miss1") + get("/miss2") + get("/hit2", "Cookie: "+strings.Repeat("c", 3*bufferSize)) + get("/miss3") + get("/hit3")
		for _, cut := range []int{len(stream), 1, 40, 70, len(stream) - 1} {
			c.send(stream[:cut])
			c.send(stream[cut:])
			c.expect("lane /hit1", "lane /miss1", "lane /miss2", "lane /hit2", "lane /miss3", "lane /hit3")
		}
	})
}

func TestBodyIsNeverReadAsARequest(t *testing.T) {
	eachTransport(t, nil, func(_ *testing.T, r *rig) {
		smuggled := get("/hit-smuggled")
		for _, framed := range []string{
			get("/hit", fmt.Sprint("Content-Length: ", len(smuggled))) + smuggled,
			get("/hit", "Transfer-Encoding: chunked") + fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(smuggled), smuggled),
		} {
			c := r.dial()
			c.send(get("/hit") + framed + get("/hit", "Connection: close"))
			c.expect("lane /hit", "http /hit"+smuggled, "http /hit")
			c.expectEnd()
		}
	})
}

func TestLongHeadGoesToNetHTTP(t *testing.T) {
	eachTransport(t, nil, func(_ *testing.T, r *rig) {
		c := r.dial()
		c.send(get("/hit", "Cookie: "+strings.Repeat("c", maxHead)))
		c.expect("http /hit")
	})
}

func TestHalfClosedClientIsAnsweredAndClosed(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, r *rig) {
		c := r.dial()
		for i := range 3 {
			if c.send(get("/hit")); i == 2 {
				if err := closeWrite(c.Conn); err != nil {
					t.Fatal(err)
				}
			}
			c.expect("lane /hit")
		}
		c.expectEnd()
	})
}

func TestLeavingCancelsAWaitingRequest(t *testing.T) {
	eachTransport(t, nil, func(_ *testing.T, r *rig) {
		c := r.dial()
		c.send(get("/wait"))
		<-r.waiting
		c.Close()
		<-r.left
	})
}

func TestRequestThatComesDuringAWaitIsNotLost(t *testing.T) {
	eachTransport(t, nil, func(_ *testing.T, r *rig) {
		c := r.dial()
		c.send(get("/watched"))
		<-r.waiting
		c.send(get("/hit", "Connection: close"))
		c.expect("lane /watched", "lane /hit")
		c.expectEnd()
	})
}

func TestHeaderTimeoutHoldsAfterHits(t *testing.T) {
	eachTransport(t, func(c *Config) { c.HeaderTimeout = 700 * time.Millisecond }, func(t *testing.T, r *rig) {
		c := r.dial()
		c.send(get("/hit"))
		c.expect("lane /hit")
		c.send("GET /hit HTTP/1.1\r\nHo")
		if status := c.response().StatusCode; status != http.StatusRequestTimeout {
			t.Errorf("status %d", status)
		}
	})
}

func TestIdleTimeout(t *testing.T) {
	eachTransport(t, func(c *Config) { c.IdleTimeout = 50 * time.Millisecond }, func(_ *testing.T, r *rig) {
		for target, want := range map[string]string{"/hit": "lane /hit", "/miss": "lane /miss"} {
			c := r.dial()
			c.send(get(target))
			c.expect(want)
			c.expectEnd()
		}
	})
}

func TestStalledReaderIsDropped(t *testing.T) {
	eachTransport(t, func(c *Config) { c.StallTimeout = 100 * time.Millisecond }, func(t *testing.T, r *rig) {
		c := r.dial()
		c.send(get("/large"))
		body := c.response().Body
		if err := r.Shutdown(t.Context()); err != nil {
			t.Fatal(err)
		}
		if _, err := io.Copy(io.Discard, body); err == nil {
			t.Error("the body ended cleanly")
		}
	})
}

func TestShutdownFinishesWhatHasBegun(t *testing.T) {
	eachTransport(t, nil, func(t *testing.T, r *rig) {
		idle, halfway, downloading := r.dial(), r.dial(), r.dial()
		idle.send(get("/hit"))
		idle.expect("lane /hit")
		halfway.send(get("/hit") + "GET /hit HT")
		halfway.expect("lane /hit")
		downloading.send(get("/large"))
		body := downloading.response().Body

		ended := make(chan error)
		go func() { ended <- r.Shutdown(context.Background()) }()
		idle.expectEnd()
		halfway.send("TP/1.1\r\nHost: h\r\n\r\n")
		if response := halfway.response(); response.StatusCode != http.StatusOK || !response.Close {
			t.Errorf("the request that was halfway got %+v", response)
		}
		select {
		case err := <-ended:
			t.Fatalf("Shutdown returned %v during a download", err)
		default:
		}
		downloading.expectLarge(body)
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
}
