package h2_test

import (
	"net/netip"
	"testing"

	"github.com/summerwind/h2spec"
	"github.com/summerwind/h2spec/config"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestH2specPasses(t *testing.T) {
	if testing.Short() {
		t.Skip("h2spec is for the long run")
	}
	t.Parallel()
	addr := netip.MustParseAddrPort(newSite(t, proxy.ServerConfig{}).addr)
	passed, err := h2spec.Run(&config.Config{
		Host: addr.Addr().String(), Port: int(addr.Port()), Path: "/echo", TLS: true, Insecure: true,
		Strict: true, MaxHeaderLen: 4000, Timeout: h2test.Patience / 4,
	})
	if !passed || err != nil {
		t.Fatalf("h2spec failed, as it has printed (error: %v)", err)
	}
}
