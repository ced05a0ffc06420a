package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestLargeConfigurationLoads(t *testing.T) {
	if testbin.Race() {
		t.Skip("the race detector makes this slow, and nothing here is concurrent")
	}
	const n = 10_000
	var origins, routes, rules strings.Builder
	for i := range n {
		fmt.Fprintf(&origins, "  site%d: {url: 'http://127.0.0.1:1/%[1]d'}\n", i)
		fmt.Fprintf(&routes, "- {host: site%d.test, origin: site%[1]d}\n", i)
		fmt.Fprintf(&rules, "- {match: {cookies: [user%d]}, key: {cookies: [user%[1]d]}}\n", i)
	}
	file := deployTemp(t, "large.yaml", "origins:\n"+origins.String()+"routes:\n"+routes.String()+"rules:\n"+rules.String())
	cmd := testbin.Command(t, "scion-proxy", "check", file, "http://site9999.test/", "-H", "Cookie: user9998=a")
	if out := deployMust(t, cmd); !strings.Contains(out, "routes[9999]") || !strings.Contains(out, "rules[9998]") {
		t.Errorf("check said:\n%s", out)
	}
}

func TestSignalInterruptsLoading(t *testing.T) {
	file := filepath.Join(t.TempDir(), "endless.yaml")
	if err := syscall.Mkfifo(file, 0o600); err != nil {
		t.Fatal(err)
	}
	p := testbin.Start(t, testbin.ProxyCommand(t, "--config", file))
	// Opening for writing succeeds only once the proxy is reading.
	testbin.Eventually(t, "the proxy opens its configuration", func() bool {
		writer, err := os.OpenFile(file, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			t.Cleanup(func() { writer.Close() })
		}
		return err == nil
	})
	if code := p.Stop(); code != 0 {
		t.Errorf("exit code %d:\n%s", code, p.Stderr())
	}
}
