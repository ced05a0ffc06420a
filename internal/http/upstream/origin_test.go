package upstream

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

func TestRequestArrivesUnchangedOnOneConnection(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			if len(r.Header) != 1 || len(r.Header["X-Two"]) != 2 {
				t.Errorf("fields = %v, want only the two lines sent", r.Header)
			}
			if want := protocol == "h2"; (r.ProtoMajor == 2) != want {
				t.Errorf("spoke %s", r.Proto)
			}
			_, _ = io.WriteString(w, r.Host+" "+r.RequestURI)
		})
		o := open(t, s.Config)
		for _, target := range []string{"/", "//other.test/x", "/a/../%2f%41|\"é?b=%zz;c&&", "/?", "*"} {
			req := request(t.Context(), http.MethodOptions, target, nil)
			req.Fields = fields.List{{Name: "X-Two", Value: "a"}, {Name: "host", Value: "elsewhere.invalid"}, {Name: "x-two", Value: "b"}}
			if _, got := mustFetch(t, o, req); got != "site.test "+target {
				t.Errorf("sent %q, and the origin saw %q", target, got)
			}
		}
		if n := s.opened.Load(); n != 1 {
			t.Errorf("opened %d connections, want 1", n)
		}
	})
}

func TestRefusesWhatWouldChangeTheRequestLine(t *testing.T) {
	s := serve(t, "plain", func(http.ResponseWriter, *http.Request) {})
	o := open(t, s.Config)
	badHost := get(t, "/")
	badHost.Host = "a\r\nX: y"
	badValue, badName := get(t, "/"), get(t, "/")
	badValue.Fields.Add("A", "b\r\nX: y")
	badName.Fields.Add("X: y\r\nA", "b")
	for _, req := range []*sending{
		badHost, badValue, badName, get(t, "/a b"), get(t, "/a\r\nX: y"), get(t, "http://other.test/"),
		request(t.Context(), "GET /", "/", nil), request(t.Context(), http.MethodConnect, "/", nil),
	} {
		if _, _, err := fetch(o, req); err == nil {
			t.Errorf("forwarded %q %q to %q", req.Method, req.Target, req.Host)
		}
	}
	if s.opened.Load() != 0 {
		t.Error("the origin was contacted")
	}
}

func TestCertificateIsChecked(t *testing.T) {
	s := serve(t, "tls", func(http.ResponseWriter, *http.Request) {})
	systemRoots, wrongName, noCertificate := s.Config, s.Config, s.Config
	systemRoots.CA = ""
	wrongName.URL = &url.URL{Scheme: "https", Host: "other.test"}
	for _, config := range []Config{systemRoots, wrongName} {
		if _, _, err := fetch(open(t, config), get(t, "/")); err == nil || !strings.Contains(err.Error(), "certificate") {
			t.Errorf("got %v, want a certificate error", err)
		}
	}
	noCertificate.CA = "origin_test.go"
	if _, err := New(noCertificate); err == nil || !strings.Contains(err.Error(), "origin_test.go") {
		t.Errorf("got %v, want an error that names the file", err)
	}
}

func TestCAAsWindowsSavesIt(t *testing.T) {
	s := serve(t, "tls", func(http.ResponseWriter, *http.Request) {})
	clean, err := os.ReadFile(s.CA)
	if err != nil {
		t.Fatal(err)
	}
	saved := []byte{0xff, 0xfe}
	for _, c := range []byte(strings.ReplaceAll(string(clean), "\n", "\r\n")) {
		saved = append(saved, c, 0)
	}
	if err := os.WriteFile(s.CA, saved, 0o600); err != nil {
		t.Fatal(err)
	}
	mustFetch(t, open(t, s.Config), get(t, "/"))
}

func TestLimitHoldsUntilTheBodyEnds(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/hold" {
				w.(http.Flusher).Flush()
				<-r.Context().Done()
			}
		})
		s.Connections = 1
		o := open(t, s.Config)
		held, err := get(t, "/hold").to(o)
		if err != nil {
			t.Fatal(err)
		}
		o.config.Connect = brief
		if _, _, err := fetch(o, get(t, "/")); !errors.Is(err, ErrBusy) {
			t.Errorf("got %v, want ErrBusy", err)
		}
		o.config.Connect = patience
		held.Body.Close()
		held.Body.Close()
		mustFetch(t, o, get(t, "/"))
		mustFetch(t, o, request(t.Context(), http.MethodHead, "/", nil))
		mustFetch(t, o, get(t, "/"))
	})
}

func TestStreamsHaveALimitOfTheirOwn(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/event-stream")
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}).Config)
		o.slots = newSlots(1, 2)
		var streams []io.Closer
		for range 3 {
			resp, err := get(t, "/").to(o)
			if err != nil {
				t.Fatal(err)
			}
			streams = append(streams, resp.Body)
		}
		o.config.Connect = time.Millisecond
		if _, err := get(t, "/").to(o); !errors.Is(err, ErrBusy) {
			t.Errorf("got %v, want ErrBusy", err)
		}
		for _, stream := range streams {
			stream.Close()
		}
		if held := len(o.slots.requests) + len(o.slots.streams); held != 0 {
			t.Errorf("%d slots were not freed", held)
		}
	})
}

func TestResponseTimeoutCoversOnlyTheHead(t *testing.T) {
	eachProtocolTimed(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			pause, err := time.ParseDuration(r.URL.RawQuery)
			if err != nil {
				_, _ = io.Copy(io.Discard, r.Body)
				<-r.Context().Done()
				return
			}
			w.(http.Flusher).Flush()
			time.Sleep(pause)
			_, _ = io.WriteString(w, "late")
		})
		s.Response = brief
		for _, body := range []io.Reader{nil, strings.NewReader("x")} {
			if _, _, err := fetch(open(t, s.Config), request(t.Context(), http.MethodPost, "/silent", body)); !errors.Is(err, ErrTimeout) {
				t.Errorf("got %v, want ErrTimeout", err)
			}
		}
		s.Response = steady
		if err := wantBody(open(t, s.Config), get(t, "/slow?"+(steady+brief).String()), "late"); err != nil {
			t.Error(err)
		}
	})
}

func TestCancellingEndsTheBodyAndTheOriginRequest(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		ended := make(chan struct{})
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
			close(ended)
		}).Config)
		ctx, cancel := context.WithCancelCause(t.Context())
		resp, err := request(ctx, http.MethodGet, "/", nil).to(o)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		stalled := errors.New("stalled")
		cancel(stalled)
		if _, err := io.ReadAll(resp.Body); !errors.Is(err, stalled) {
			t.Errorf("got %v, want the context's cause", err)
		}
		<-ended
	})
}

func TestCloseLetsRequestsFinish(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		release := make(chan struct{})
		o := open(t, serve(t, protocol, func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			<-release
			_, _ = io.WriteString(w, "whole")
		}).Config)
		resp, err := get(t, "/").to(o)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		o.Close()
		close(release)
		if body, err := io.ReadAll(resp.Body); string(body) != "whole" || err != nil {
			t.Errorf("got %q, %v", body, err)
		}
		if _, body := mustFetch(t, o, get(t, "/")); body != "whole" {
			t.Errorf("got %q after Close", body)
		}
		if o.book.addresses()[0].pool.take(false) != nil {
			t.Error("a connection was kept after Close")
		}
	})
}

func TestIdleConnectionsExpire(t *testing.T) {
	s := serve(t, "plain", func(http.ResponseWriter, *http.Request) {})
	o := open(t, s.Config)
	for i, idle := range []time.Duration{idleTimeout / 2, idleTimeout} {
		mustFetch(t, o, get(t, "/"))
		o.book.addresses()[0].pool.sweep(time.Now().Add(idle))
		mustFetch(t, o, get(t, "/"))
		if n := int(s.opened.Load()); n != i+1 {
			t.Errorf("after %v idle, %d connections were opened, want %d", idle, n, i+1)
		}
	}
}

func TestStallEndsABodyAndIsLoggedOnce(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, "part")
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		})
		core, logs := observer.New(zap.WarnLevel)
		s.Stall, s.Logger = brief, zap.New(core)
		o := open(t, s.Config)
		if _, body, err := fetch(o, get(t, "/")); body != "part" || !errors.Is(err, ErrTimeout) {
			t.Errorf("got %q and %v, want ErrTimeout", body, err)
		}
		if logs.Len() != 1 || o.config.Bytes.Load() != 4 {
			t.Errorf("logged %v and counted %d bytes", logs.All(), o.config.Bytes.Load())
		}
	})
}

func TestCloseEndsARead(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		s := serve(t, protocol, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/event-stream")
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		})
		s.Stall = time.Nanosecond // which a stream ignores
		resp, err := get(t, "/").to(open(t, s.Config))
		if err != nil {
			t.Fatal(err)
		}
		time.AfterFunc(2*watchAfter, func() { resp.Body.Close() })
		if _, err := io.ReadAll(resp.Body); !errors.Is(err, errBodyClosed) {
			t.Errorf("got %v", err)
		}
	})
}

// BenchmarkDo is one kept-alive exchange with an origin that allocates nothing.
func BenchmarkDo(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer listener.Close()
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		response := []byte("HTTP/1.1 200 OK\r\nServer: nginx\r\nDate: Mon, 04 Mar 2030 05:06:07 GMT\r\nContent-Type: text/html\r\n" +
			"Content-Length: 1024\r\nConnection: keep-alive\r\nCache-Control: no-store\r\n\r\n" + strings.Repeat("x", 1024))
		for request := make([]byte, 4096); err == nil; {
			if _, err = conn.Read(request); err == nil {
				_, err = conn.Write(response)
			}
		}
	}()
	o, req, piece := open(b, configFor(listener.Addr().String())), get(b, "/object"), make([]byte, 32<<10)
	for _, name := range []string{"User-Agent", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "CDN-Loop"} {
		req.Fields.Add(name, "a value of usual length")
	}
	b.ReportAllocs()
	for b.Loop() {
		resp, err := req.to(o)
		if err != nil {
			b.Fatal(err)
		}
		if n, err := resp.Body.Read(piece); n != 1024 || !isEOF(err) {
			b.Fatal(n, err)
		}
		resp.Body.Close()
	}
}
