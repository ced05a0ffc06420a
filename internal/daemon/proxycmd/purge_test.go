package proxycmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

type hostsFile map[string][]netip.Addr

func (h hostsFile) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if h[host] == nil {
		return nil, errors.New("no such host")
	}
	return h[host], nil
}

// startNodes answers purges on one port of 127.0.0.1, 127.0.0.2 and so on.
func startNodes(t *testing.T, answers ...string) (addrs []netip.Addr, port string) {
	port = "0"
	for i, answer := range answers {
		addr := netip.AddrFrom4([4]byte{127, 0, 0, byte(i + 1)})
		listener, err := net.Listen("tcp", net.JoinHostPort(addr.String(), port))
		if err != nil {
			t.Skipf("needs several loopback addresses: %v", err)
		}
		_, port, _ = net.SplitHostPort(listener.Addr().String())
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Host != listener.Addr().String() {
				w.WriteHeader(http.StatusForbidden) // As a listener without a token does.
			}
			fmt.Fprint(w, answer)
		})}
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(func() { server.Close() })
		addrs = append(addrs, addr)
	}
	return addrs, port
}

func TestPurgeReachesEveryAddressOfAName(t *testing.T) {
	addrs, port := startNodes(t, `{"purged": 1}`, `{"purged": 2}`, `{"error": "broken"}`)
	hosts := hostsFile{"two.test": {addrs[1], addrs[0], addrs[1]}, "three.test": addrs}
	both := "127.0.0.1:PORT: purged 1\n127.0.0.2:PORT: purged 2\n"
	for _, test := range []struct{ args, failure string }{
		{"--admin two.test:PORT", ""},
		{"--admin 127.0.0.1:PORT,two.test:PORT --expect 2", ""},
		{"--admin two.test:PORT --expect 3", "expected 3 nodes, found 2"},
		{"--admin three.test:PORT", "NOT PURGED on 1 of 3 nodes: 127.0.0.3:PORT (status 200: broken)"},
		{"--admin gone.test:PORT --admin two.test:PORT", "NOT PURGED on 1 of 3 nodes: gone.test:PORT (no such host)"},
	} {
		var stdout, stderr strings.Builder
		cmd := newPurgeWith(hosts)
		cmd.SetOut(&stdout)
		cmd.SetErr(&stderr)
		cmd.SetArgs(strings.Fields("--all " + strings.ReplaceAll(test.args, "PORT", port)))
		code := cli.Execute(t.Context(), cmd)
		out, failure := strings.ReplaceAll(stdout.String(), port, "PORT"), strings.ReplaceAll(stderr.String(), port, "PORT")
		if out != both || (code == cli.ExitDone) != (test.failure == "") || !strings.Contains(failure, test.failure) {
			t.Errorf("%s: exit %d\n%s%s", test.args, code, out, failure)
		}
	}
}
