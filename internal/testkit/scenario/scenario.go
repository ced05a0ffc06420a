// Package scenario tests the proxy from outside, over real sockets. A scenario
// says what the origin sends, what clients send, how the clock moves and what
// must be seen:
//
//	scenario.Run(t, func(s *scenario.S) {
//		s.Origin.Reply(200, "Cache-Control: max-age=60")
//		s.Get("/a").Miss().Body("#1")
//		s.Advance(59 * time.Second)
//		s.Get("/a").Hit().Body("#1").Has("Age: 59")
//	})
//
// Fields are written "Name: value" and reach the wire as they are. Every
// scenario runs three times, except under -short: with the fast lane, without
// it, and through a bridge to HTTP/2. That run is skipped once the scenario
// does what only HTTP/1.1 can.
package scenario

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

// Patience bounds every wait. Only a failing scenario uses it up.
const Patience = 20 * time.Second

// Epoch is where each scenario's clock starts. It stands still until Advance.
var Epoch = time.Date(2030, time.March, 4, 5, 6, 7, 0, time.UTC)

// Date returns the HTTP date that lies the given seconds after Epoch.
func Date(seconds int) string {
	return Epoch.Add(time.Duration(seconds) * time.Second).Format(http.TimeFormat)
}

// S is one run of a scenario. The proxy starts at its first use, so a scenario
// begins by changing Config and Server if it needs to.
type S struct {
	*testing.T
	Config proxy.Config
	Server proxy.ServerConfig
	// TLS makes the proxy speak HTTPS, for a scenario that brings its own client.
	TLS *tls.Config
	// Case is the name of the case, under Each.
	Case string
	// Origin is the one that Config names.
	Origin *Origin

	elapsed atomic.Int64
	origins []*Origin
	proxy   *proxy.Proxy
	server  *proxy.Server
	addr    string
	// bridged says that clients reach the proxy over HTTP/2, through bridge.
	bridged bool
	bridge  *h2test.Bridge
	// conn carries Get and Do, and is kept alive between them.
	conn *Conn
}

// Now is the scenario's clock.
func (s *S) Now() time.Time { return Epoch.Add(time.Duration(s.elapsed.Load())) }

// Advance moves the clock.
func (s *S) Advance(d time.Duration) { s.elapsed.Add(int64(d)) }

// Proxy returns the proxy under test.
func (s *S) Proxy() *proxy.Proxy {
	s.Helper()
	if s.proxy == nil {
		s.Serve(s.Listen())
	}
	return s.proxy
}

// SkipBridged skips the run through the bridge to HTTP/2.
func (s *S) SkipBridged() {
	if s.bridged {
		s.Skip("the scenario needs HTTP/1.1 or the scheme http, or brings its own client")
	}
}

// Addr returns the proxy's address, for a scenario that brings its own client.
func (s *S) Addr() string {
	s.Helper()
	s.SkipBridged()
	s.Proxy()
	return s.addr
}

// Listen opens a loopback listener for the length of the scenario.
func (s *S) Listen() net.Listener {
	s.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.Must(err)
	s.Cleanup(func() { listener.Close() })
	return listener
}

// Serve starts the proxy, for a scenario that needs its address beforehand.
func (s *S) Serve(listener net.Listener) {
	s.Helper()
	if s.TLS != nil {
		s.SkipBridged()
	}
	if s.bridged {
		s.TLS = h2test.ServerTLS()
	}
	p, err := proxy.New(s.Config)
	s.Must(err)
	s.Cleanup(func() { p.Close() })
	server, err := proxy.NewServer(p, s.Server, s.TLS)
	s.Must(err)
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	s.Cleanup(func() {
		server.Close()
		if err := <-served; !errors.Is(err, http.ErrServerClosed) {
			s.Errorf("Serve returned %v", err)
		}
	})
	s.proxy, s.server, s.addr = p, server, listener.Addr().String()
	if s.bridged {
		s.bridge, err = h2test.NewBridge(s.addr)
		s.Must(err)
		s.Cleanup(func() { s.bridge.Close() })
	}
}

// clientAddr is where the scenario's clients connect.
func (s *S) clientAddr() string {
	s.Helper()
	s.Proxy()
	if s.bridged {
		return s.bridge.Addr().String()
	}
	return s.addr
}

// Shutdown begins to drain the server, and returns where its result will come.
func (s *S) Shutdown() <-chan error {
	s.Helper()
	s.Proxy()
	drained := make(chan error, 1)
	go func() { drained <- s.server.Shutdown(s.Context()) }()
	return drained
}

// Reload applies the changes made to Config.
func (s *S) Reload() {
	s.Helper()
	s.Must(s.Proxy().Reload(s.Config))
}

// Purge purges, and checks how many entries went.
func (s *S) Purge(purge proxy.Purge, want int) {
	s.Helper()
	got, err := s.Proxy().Purge(purge)
	s.Must(err)
	if got != want {
		s.Fatalf("purge %+v counted %d entries, want %d", purge, got, want)
	}
}

// Must ends the scenario on an error.
func (s *S) Must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// Eventually waits for something that happens apart from any response.
func (s *S) Eventually(what string, holds func() bool) {
	s.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("never saw that %s", what)
		}
	}
}

// Waiting waits until exactly n requests wait for the response of a fetch,
// those that began one included. It is how a scenario orders its clients.
func (s *S) Waiting(n int) {
	s.Helper()
	s.Eventually(fmt.Sprint(n, " requests wait for a fetch"), func() bool { return s.Proxy().Status().Waiters == int64(n) })
}

// calls counts the requests that reached any origin.
func (s *S) calls() (n int) {
	for _, o := range s.origins {
		n += o.Count()
	}
	return n
}

// AllOrigins calls do for each origin of the scenario.
func (s *S) AllOrigins(do func(*Origin)) {
	for _, o := range s.origins {
		do(o)
	}
}
