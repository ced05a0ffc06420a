package e2e

import (
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestVisitorCannotChooseTheAddressThatItPurgesFrom(t *testing.T) {
	const purge = "PURGE /page HTTP/1.1\r\nHost: a.test\r\n"
	s, dir := siteStart(t, "a"), listenersShortDir(t)
	p := testbin.StartProxy(t, "--config", writeText(t, filepath.Join(dir, "config.yaml"), "origin: "+s.URL+`
trusted_proxies: [127.0.0.1]
purge_from: [192.0.2.1]
listeners:
- {listen: '127.0.0.1:0', proxy_protocol: true}
- listen: unix:any
`))
	ports := listenersOf(t, p)
	check := func(how string, conn net.Conn, request string, want int) {
		t.Helper()
		if got := listenersSend(conn, request+"\r\n").StatusCode; got != want {
			t.Errorf("%s: got %d, want %d", how, got, want)
		}
	}
	plain, proxied := ports[0], ports[1]
	check("a listed visitor", listenersDial(t, "tcp", plain), purge+"X-Forwarded-For: 192.0.2.1\r\n", http.StatusOK)
	check("hiding the proxy's field", listenersDial(t, "tcp", plain),
		purge+"X-Forwarded-For: 192.0.2.9\r\nX-Real-Ip: 192.0.2.1\r\nConnection: X-Forwarded-For\r\n", http.StatusForbidden)

	const unixHeader = "\r\n\r\n\x00\r\nQUIT\n\x21\x31\x00\xd8192.0.2.1:1"
	padding := make([]byte, 216-len("192.0.2.1:1"))
	check("a socket's name in a PROXY header", listenersDial(t, "tcp", proxied), fmt.Sprintf("%s%s%s", unixHeader, padding, purge), http.StatusForbidden)

	t.Chdir(dir)
	named, err := net.DialUnix("unix", &net.UnixAddr{Name: "192.0.2.1:1"}, &net.UnixAddr{Name: "any"})
	if err != nil {
		t.Fatal(err)
	}
	defer named.Close()
	check("a socket's name", named, purge, http.StatusForbidden)
}
