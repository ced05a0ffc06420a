package proxy_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

// secureClient speaks HTTP/2 over TLS to the scenario's proxy.
type secureClient struct {
	s         *scenario.S
	transport *http.Transport
}

func newSecureClient(s *scenario.S) secureClient {
	// httptest brings a certificate for 127.0.0.1, and a client that trusts it.
	lender := httptest.NewUnstartedServer(nil)
	lender.EnableHTTP2 = true
	lender.StartTLS()
	s.TLS = lender.TLS.Clone()
	transport := lender.Client().Transport.(*http.Transport).Clone()
	lender.Close()
	transport.DisableCompression = true
	transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 * kib}
	s.Proxy()
	s.Cleanup(transport.CloseIdleConnections)
	return secureClient{s, transport}
}

func (c secureClient) send(ctx context.Context, method, target string, body io.Reader) *http.Response {
	c.s.Helper()
	ctx, cancel := context.WithTimeout(ctx, scenario.Patience)
	c.s.Cleanup(cancel)
	req, err := http.NewRequestWithContext(ctx, method, "https://"+c.s.Addr()+target, body)
	c.s.Must(err)
	req.Host = scenario.Host
	resp, err := c.transport.RoundTrip(req)
	c.s.Must(err)
	c.s.Cleanup(func() { resp.Body.Close() })
	if resp.ProtoMajor != 2 {
		c.s.Fatalf("spoke %s", resp.Proto)
	}
	return resp
}

func (c secureClient) get(target string) *http.Response {
	c.s.Helper()
	return c.send(c.s.Context(), "GET", target, nil)
}

func (c secureClient) want(resp *http.Response, cacheStatus, body string) {
	c.s.Helper()
	got, err := io.ReadAll(resp.Body)
	if err != nil || string(got) != body || !strings.Contains(resp.Header.Get("Cache-Status"), cacheStatus) {
		c.s.Fatalf("got %.50q, %v and %v; want %.50q and %q", got, resp.Header, err, body, cacheStatus)
	}
}

func TestHTTP2ClientsShareTheCacheOfTheirScheme(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := newSecureClient(s)
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Header.Get("X-Forwarded-Proto")+c.Upload, fresh) })
		client.want(client.get("/"), "stored", "https")
		s.Origin.Last().Lacks("Content-Length")
		client.want(client.get("/"), "hit", "https")

		plain := httptest.NewRecorder()
		s.Proxy().ServeHTTP(plain, httptest.NewRequest(http.MethodGet, "http://site.test/", nil))
		if got := plain.Body.String(); got != "http" {
			s.Errorf("a plain request got %q", got)
		}
		client.want(client.send(s.Context(), "POST", "/", io.MultiReader(strings.NewReader("+upload"))), "fwd=method", "https+upload")
		client.want(client.get("/"), "stored", "https")
	})
}

func TestHTTP2ClientsGetInterimResponsesAndTrailers(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := newSecureClient(s)
		s.Origin.Raw("HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n" + chunked + "\r\nTrailer: Sum\r\n\r\n2\r\nab\r\n0\r\nSum: 7\r\n\r\n")
		hints := make(chan string, 1)
		resp := client.send(httptrace.WithClientTrace(s.Context(), &httptrace.ClientTrace{
			Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
				hints <- header.Get("Link")
				return nil
			},
		}), "GET", "/", nil)
		client.want(resp, "fwd=", "ab")
		if len(hints) != 1 || <-hints != "</a>" || resp.Header.Get("Link") != "" || strings.Join(resp.Trailer["Sum"], ",") != "7" {
			s.Errorf("got the fields %v and the trailer %v", resp.Header, resp.Trailer)
		}
	})
}

func TestCutOffBodyBreaksAnHTTP2Stream(t *testing.T) {
	scenario.Each(t, named(fresh, cc("no-store")), func(s *scenario.S, field string) {
		client := newSecureClient(s)
		cut := make(chan struct{})
		s.Origin.Handle(func(c *scenario.Call) {
			framings["chunked"](c, field)
			<-cut
			c.HangUp()
		})
		resp := func() *http.Response {
			defer close(cut)
			return client.get("/")
		}()
		if body, err := io.ReadAll(resp.Body); err == nil {
			s.Errorf("%q ended cleanly", body)
		}
	})
}

func TestStalledHTTP2StreamIsEndedAlone(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Server.StallTimeout = steady
		client := newSecureClient(s)
		s.Origin.Send(200, noise(mib), fresh)
		client.want(client.get("/"), "stored", noise(mib))
		stalled := client.get("/")
		// Once evicted, the body is in flight for as long as the stream holds it.
		s.Origin.Reply(204)
		client.want(client.send(s.Context(), "DELETE", "/", nil), "fwd=method", "")
		nothingInFlight(s)
		if _, err := io.ReadAll(stalled.Body); err == nil {
			s.Fatal("the stalled stream was served to its end")
		}
		client.want(client.get("/"), "fwd=", "")
		if open := metric(s, "scion_connections"); open != 1 {
			s.Fatalf("%d connections are open, want the one", open)
		}
	})
}
