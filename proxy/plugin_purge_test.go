package proxy_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func networks(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func TestWhoMayPurge(t *testing.T) {
	type sender struct {
		trusted, believed, fields string
		status                    int
	}
	const self, cms, stranger = "127.0.0.1", "192.0.2.1", "198.51.100.1"
	scenario.Each(t, map[string]sender{
		"listed":                          {status: 200},
		"untrusted proxy":                 {fields: "X-Forwarded-For: " + cms, status: 403},
		"untrusted proxy, only a scheme":  {fields: "X-Forwarded-Proto: https", status: 403},
		"untrusted proxy, respelled":      {fields: "X_Real_IP: " + stranger, status: 403},
		"untrusted proxy, Via":            {fields: "Via: 1.1 front", status: 403},
		"untrusted proxy, X-Host":         {fields: "X-Host: a.test", status: 403},
		"trusted proxy itself":            {trusted: self, status: 200},
		"listed visitor":                  {trusted: self, fields: "X-Forwarded-For: " + stranger + ", " + cms, status: 200},
		"listed visitor, Forwarded":       {trusted: self, fields: "Forwarded: for=" + cms, status: 200},
		"visitor who claims to be listed": {trusted: self, fields: "X-Forwarded-For: " + cms + ", " + stranger, status: 403},
		"claim beside the proxy's word":   {trusted: self, fields: "X-Forwarded-For: " + self + "\nX-Real-IP: " + stranger, status: 403},
		"visitor without an address":      {trusted: self, fields: "X-Forwarded-For: unknown", status: 403},
		"visitor who is not named":        {trusted: self, fields: "X-Forwarded-Proto: https", status: 403},
		"field hidden by Connection":      {trusted: self, fields: "X-Forwarded-For: " + stranger + "\nConnection: X-Forwarded-For", status: 403},
		"field that is not believed":      {trusted: self, believed: "X-Real-IP", fields: "X-Forwarded-For: " + cms, status: 403},
	}, func(s *scenario.S, c sender) {
		s.Config.PurgeFrom, s.Config.TrustedFields = networks(self+"/32", cms+"/32"), strings.Fields(c.believed)
		if c.trusted != "" {
			s.Config.TrustedProxies = networks(c.trusted + "/32")
		}
		s.Origin.Reply(200, fresh)
		s.Get("/a").Miss()
		s.Do("PURGE", "/a", strings.FieldsFunc(c.fields, func(r rune) bool { return r == '\n' })...).Status(c.status).Calls(0)
		s.Get("/a").HitIf(c.status != 200)
	})
}

// It is not parallel, because a socket with such a name must be in the working folder.
func TestNameOfAUnixSocketIsNoAddress(t *testing.T) {
	origin := httptest.NewServer(http.NotFoundHandler())
	defer origin.Close()
	for _, kind := range []string{"lane", "no lane", "another server"} {
		t.Run(kind, func(t *testing.T) {
			t.Chdir(t.TempDir())
			must := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			p, err := proxy.New(proxy.Config{Origin: origin.URL, PurgeFrom: networks("192.0.2.1/32")})
			must(err)
			defer p.Close()
			var server interface {
				Serve(net.Listener) error
				Close() error
			} = &http.Server{Handler: p}
			if kind != "another server" {
				server, err = proxy.NewServer(p, proxy.ServerConfig{DisableLane: kind == "no lane"}, nil)
				must(err)
			}
			defer server.Close()
			listener, err := net.Listen("unix", "proxy")
			must(err)
			defer listener.Close()
			go func() { _ = server.Serve(listener) }()

			conn, err := net.DialUnix("unix", &net.UnixAddr{Name: "192.0.2.1:1"}, &net.UnixAddr{Name: "proxy"})
			must(err)
			defer conn.Close()
			_, err = io.WriteString(conn, "PURGE /a HTTP/1.1\r\nHost: a.test\r\n\r\n")
			must(err)
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			must(err)
			defer response.Body.Close()
			if response.StatusCode != http.StatusForbidden {
				t.Errorf("got %s", response.Status)
			}
		})
	}
}

func TestAddressSetByMiddlewareOnAUnixSocketReachesTheOrigin(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-For"))
	}))
	defer origin.Close()
	p, err := proxy.New(proxy.Config{Origin: origin.URL})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	t.Chdir(t.TempDir())
	listener, err := net.Listen("unix", "proxy")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = "192.0.2.7:1"
		p.ServeHTTP(w, r)
	})}
	defer server.Close()
	go func() { _ = server.Serve(listener) }()

	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", "proxy") },
	}}
	response, err := client.Get("http://a.test/")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if got, _ := io.ReadAll(response.Body); string(got) != "192.0.2.7" {
		t.Errorf("the origin was told %q", got)
	}
}

func TestPluginsPurgeTakesEverySlice(t *testing.T) {
	scenario.Each(t, map[string]string{
		"URL": "X-Url: film$", "type": "X-Content-Type: ^video/", "tag": "Cache-Tags: films", "tag pattern": "X-Cache-Tags: fil.s",
	}, func(s *scenario.S, field string) {
		s.Config.SliceSize, s.Config.PurgeFrom = slice, networks("127.0.0.1/32")
		serveFile(s, film, fresh, "X-Cache-Tags: films", "Content-Type: video/mp4")
		s.Get("/film").Miss().Body(film)
		s.Do("BAN", "/", field).Body("purged 1\n")
		if left := s.Proxy().Status().Bytes; left != 0 {
			s.Errorf("%d bytes are left", left)
		}
	})
}

func TestPatternVoidsAFetchUnderWay(t *testing.T) {
	scenario.Each(t, map[string]bool{"html": false, "json": true}, func(s *scenario.S, stays bool) {
		s.Config.PurgeFrom = networks("127.0.0.1/32")
		s.Origin.Hold()
		client := s.Start("/a")
		call := s.Origin.Next()
		s.Do("BAN", "/", "X-Content-Type: "+s.Case).Status(200)
		call.Reply(200, fresh, "Content-Type: text/html")
		client.Response().Status(200).Finish()
		s.Origin.Reply(200, fresh)
		s.Get("/a").HitIf(stays)
	})
}
