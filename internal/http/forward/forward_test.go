package forward

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

func list(lines ...string) fields.List {
	return fields.Block(strings.Join(lines, "\r\n") + "\r\n").List()
}

func fromProxy(lines ...string) (Client, *Trust) {
	trust := &Trust{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}}
	return Client{Peer: ParsePeer("10.0.0.1:4711"), Host: "site.test", Fields: list(lines...)}, trust
}

func TestOutboundFieldsKeepTheirOrderAndSpelling(t *testing.T) {
	r := read(fromProxy("x-b: 1", "HOST: site.test", "accept-encoding: deflate", "connection: X-c", "X-C: 1", "x-forwarded-for: 192.0.2.1",
		"X-A: 1", "Accept-Encoding: gzip", "cdn-loop: far", "x-b: 2"))
	got := r.AppendFields(nil, Hop{Proxy: "near", Via: "1.1"})
	want := list("x-b: 1", "accept-encoding: gzip", "X-A: 1", "cdn-loop: far", "x-b: 2", "X-Forwarded-For: 192.0.2.1, 10.0.0.1",
		"X-Forwarded-Host: site.test", "X-Forwarded-Proto: http", "Cdn-Loop: near", "Via: 1.1 near")
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

// Snapshots hold keys.
func TestForwardedPartsOfAKeyNeverChange(t *testing.T) {
	r := read(fromProxy("forwarded: for=a;proto=https", "x-original-url: /b", "x-forwarded-port: 1", "X-Forwarded-Host: site.test"))
	if got := string(r.AppendKey(nil)); got != "\nX-Forwarded-Port: 1\nX-Original-Url: /b\nForwarded: proto=https" {
		t.Errorf("got %q", got)
	}
}

func TestPlainRequestAllocatesNothing(t *testing.T) {
	client, trust := fromProxy("Connection: keep-alive", "Accept-Encoding: gzip, br", "Cookie: a=1", "X-Forwarded-Proto: https", "X-Forwarded-Port: 443")
	key := make([]byte, 0, 256)
	allocations := testing.AllocsPerRun(10, func() {
		r := read(client, trust)
		r.Values("Accept-Encoding")
		r.Values("Cookie")
		r.AppendKey(key)
	})
	if allocations > 0 {
		t.Errorf("%.0f allocations", allocations)
	}
}

func FuzzPublish(f *testing.F) {
	f.Add("http://app.test:9000/base//other.test/")
	f.Add("/base/./\t/other.test")
	f.Add("5; url='/base/a'; Domain=app.test; Path=/base")
	o := Origin{URL: &url.URL{Scheme: "http", Host: "app.test:9000"}, Prefix: "/base"}
	r := read(fromProxy())
	f.Fuzz(func(t *testing.T, value string) {
		response := fields.List{{Name: "Location", Value: value}, {Name: "Refresh", Value: value}, {Name: "Set-Cookie", Value: value}}
		o.Publish(&r, "/page", response)
		public := response.Get("Location")
		if to, ok := route.ParseReference(public); public != value && (!ok || to.Host != "" && to.Host != "site.test") {
			t.Fatalf("%q leaves the site as %q", value, public)
		}
		if name, _, _ := strings.Cut(value, ";"); !strings.HasPrefix(response.Get("Set-Cookie"), name) {
			t.Fatalf("the cookie %q became %q", value, response.Get("Set-Cookie"))
		}
	})
}

func read(c Client, trust *Trust) (r Request) {
	r.Read(c, trust)
	return r
}
