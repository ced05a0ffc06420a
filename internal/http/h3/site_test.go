package h3_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/scion-cache/scion-proxy/internal/http/h3"
	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

const kib = 1 << 10

// site is a proxy on loopback, with an origin that answers these paths:
//
//	/size/N   N bytes that may be stored
//	/held/…   nothing until release is closed, and reads no body until then
//	others    the length of the request's body
type site struct {
	*testing.T
	addr    string
	proxy   *proxy.Proxy
	server  *h3.Server
	release chan struct{}
	// asked counts the requests for held paths.
	asked atomic.Int64
}

func newSite(t *testing.T, limits proxy.ServerConfig) *site {
	t.Parallel()
	s := &site{T: t, release: make(chan struct{})}
	origin := httptest.NewServer(http.HandlerFunc(s.answer))
	t.Cleanup(origin.Close)
	var err error
	s.proxy, err = proxy.New(proxy.Config{Origin: origin.URL})
	s.must(err)
	t.Cleanup(func() { s.proxy.Close() })
	shared, err := proxy.NewServer(s.proxy, limits, nil)
	s.must(err)
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.must(err)
	s.addr = socket.LocalAddr().String()
	s.server = h3.New(socket, h3.Config{Handler: shared.Handler(), Admit: shared.Admit, TLS: h2test.ServerTLS(), HeaderTimeout: h2test.Patience})
	t.Cleanup(s.server.Close)
	go func() { _ = s.server.Serve() }()
	return s
}

func (s *site) answer(w http.ResponseWriter, r *http.Request) {
	kind, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch kind {
	case "size":
		size, _ := strconv.Atoi(rest)
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = w.Write(make([]byte, size))
		return
	case "held":
		s.asked.Add(1)
		select {
		case <-s.release:
		case <-s.Context().Done():
		}
	}
	length, _ := io.Copy(io.Discard, r.Body)
	_, _ = io.WriteString(w, strconv.FormatInt(length, 10))
}

func (s *site) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// client is one connection.
type client struct {
	*http3.ClientConn
	s *site
}

func (s *site) dial() client {
	secure := h2test.ClientTLS()
	secure.NextProtos = []string{http3.NextProtoH3}
	conn, err := quic.DialAddr(s.Context(), s.addr, secure, &quic.Config{HandshakeIdleTimeout: h2test.Patience})
	s.must(err)
	s.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return client{(&http3.Transport{DisableCompression: true}).NewClientConn(conn), s}
}

// send posts the body, or without one gets the path.
func (c client) send(ctx context.Context, path string, body io.Reader) (*http.Response, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, "https://site.test"+path, body)
	if err != nil {
		return nil, err
	}
	return c.RoundTrip(request)
}

// get returns a response whose body has not been read.
func (c client) get(path string) *http.Response {
	c.s.Helper()
	ctx, cancel := context.WithTimeout(c.s.Context(), h2test.Patience)
	c.s.Cleanup(cancel)
	response, err := c.send(ctx, path, nil)
	c.s.must(err)
	return response
}

func (s *site) wantBody(response *http.Response, size int64) {
	s.Helper()
	if n, err := io.Copy(io.Discard, response.Body); err != nil || n != size || response.StatusCode != http.StatusOK {
		s.Fatalf("got %s with %d of %d bytes: %v", response.Status, n, size, err)
	}
}
