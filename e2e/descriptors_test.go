package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestIdleClientsCannotTakeEveryDescriptor(t *testing.T) {
	s := siteStart(t, "a")
	proxy := testbin.ProxyCommand(t, "--origin", s.URL)
	cmd := exec.Command("sh", append([]string{"-c", `ulimit -n 128 && exec "$@"`, "sh"}, proxy.Args...)...)
	cmd.Env = append(proxy.Env, "SCION_SERVER_HEADER_TIMEOUT=10m")
	p := testbin.StartProxyCommand(t, cmd)
	if !strings.Contains(p.Stderr(), "the limit on open files allows fewer connections") {
		t.Fatal("no warning at the start")
	}

	var clients []net.Conn
	for range 300 {
		conn, err := net.Dial("tcp", p.Addr)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(time.Minute)) // The reads below report a failure.
		clients = append(clients, conn)
	}
	// Connections are accepted in order, so all have been once the last is refused.
	if line, _ := bufio.NewReader(clients[len(clients)-1]).ReadString('\n'); line != "" && !strings.Contains(line, " 503 ") {
		t.Fatalf("the last client got %q", line)
	}
	// Every client that got in misses at once, while the refused ones linger.
	admitted := clients[:int(p.Metric("scion_connections"))]
	for i, conn := range admitted {
		fmt.Fprintf(conn, "GET /hold/%d HTTP/1.1\r\nHost: localhost\r\n\r\n", i)
	}
	testbin.Eventually(t, "the origin has every miss", func() bool { return int(s.fetches.Load()) == len(admitted) })
	fetchAdmin(t, p, "GET /healthz", "", http.StatusOK, "ok")
	s.release()
	for _, conn := range admitted {
		if resp, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil || resp.StatusCode != http.StatusOK {
			t.Fatalf("a miss got %v, %v", resp, err)
		}
	}
	if len(admitted) < 16 || strings.Contains(p.Stderr(), "too many open files") {
		t.Errorf("%d clients got in, and the log has:\n%s", len(admitted), p.Stderr())
	}
}
