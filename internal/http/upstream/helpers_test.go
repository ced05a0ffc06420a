package upstream

import (
	"bufio"
	"context"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	patience = 20 * time.Second
	// brief is a timeout that a test means to run into, and steady one that each step stays within.
	brief  = 100 * time.Millisecond
	steady = 2 * time.Second
)

func configFor(addresses ...string) Config {
	return Config{
		URL: &url.URL{Scheme: "http", Host: "example.com"}, Addresses: addresses,
		Connections: 16, Connect: patience, Response: patience, Stall: patience,
	}
}

func open(t testing.TB, config Config) *Origin {
	t.Helper()
	o, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	o.Start()
	t.Cleanup(o.Close)
	return o
}

// site is a net/http origin that counts its connections.
type site struct {
	Config
	server *httptest.Server
	opened atomic.Int32
}

func serve(t testing.TB, protocol string, handler http.HandlerFunc) *site {
	s := &site{server: httptest.NewUnstartedServer(handler)}
	s.Config = configFor(s.server.Listener.Addr().String())
	s.server.Config.DisableGeneralOptionsHandler = true
	s.server.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			s.opened.Add(1)
		}
	}
	t.Cleanup(s.server.Close)
	if protocol == "plain" {
		s.server.Start()
		return s
	}
	s.server.EnableHTTP2 = protocol == "h2"
	s.server.StartTLS()
	s.URL.Scheme, s.CA = "https", filepath.Join(t.TempDir(), "ca.pem")
	block := &pem.Block{Type: "CERTIFICATE", Bytes: s.server.Certificate().Raw}
	if err := os.WriteFile(s.CA, pem.EncodeToMemory(block), 0o600); err != nil {
		t.Fatal(err)
	}
	return s
}

func eachProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, protocol := range []string{"plain", "tls", "h2"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			test(t, protocol)
		})
	}
}

// serveRaw calls answer for each request, until it returns false.
func serveRaw(t *testing.T, answer func(net.Conn, *http.Request) bool) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				for reader := bufio.NewReader(conn); ; {
					if req, err := http.ReadRequest(reader); err != nil || !answer(conn, req) {
						return
					}
				}
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

func say(conn net.Conn, text string) bool {
	_, err := io.WriteString(conn, strings.ReplaceAll(text, "\n", "\r\n"))
	return err == nil
}

// sending is a request with its context.
type sending struct {
	Request
	ctx context.Context
}

func (s *sending) to(o *Origin) (*Response, error) { return o.Do(s.ctx, &s.Request) }

func request(ctx context.Context, method, target string, body io.Reader) *sending {
	req := Request{Method: method, Target: target, Host: "site.test"}
	if body != nil {
		req.Body, req.Length = body, -1
		if sized, ok := body.(*strings.Reader); ok {
			req.Length = sized.Size()
		}
	}
	return &sending{req, ctx}
}

func fetch(o *Origin, req *sending) (*Response, string, error) {
	resp, err := req.to(o)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	resp.Body.AwaitUpload()
	return resp, string(body), err
}

func mustFetch(t testing.TB, o *Origin, req *sending) (*Response, string) {
	t.Helper()
	resp, body, err := fetch(o, req)
	if err != nil {
		t.Fatalf("%s %s: %v", req.Method, req.Target, err)
	}
	return resp, body
}

func wantBody(o *Origin, req *sending, want string) error {
	_, body, err := fetch(o, req)
	if err == nil && body != want {
		err = fmt.Errorf("%s: got %q, want %q", req.Target, body, want)
	}
	return err
}

func get(t testing.TB, target string) *sending {
	return request(t.Context(), http.MethodGet, target, nil)
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never saw that " + what)
		}
	}
}

// eachProtocolTimed is eachProtocol for a test that mostly waits, so all run at once.
func eachProtocolTimed(t *testing.T, test func(t *testing.T, protocol string)) {
	t.Parallel()
	var running sync.WaitGroup
	for _, protocol := range []string{"plain", "tls", "h2"} {
		running.Go(func() { t.Run(protocol, func(t *testing.T) { test(t, protocol) }) })
	}
	running.Wait()
}
