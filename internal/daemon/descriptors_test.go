package daemon

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
)

func TestSocketsNeverExceedTheDescriptorLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit := rapid.IntRange(64, 1<<17).Draw(t, "limit")
		c := config.Default()
		c.Proxy.Origin = "http://127.0.0.1:9000"
		c.Proxy.Limits.OriginConnections = rapid.IntRange(0, 1<<16).Draw(t, "origin")
		c.Server.Connections = rapid.IntRange(0, 1<<16).Draw(t, "clients")
		for range rapid.IntRange(0, 3).Draw(t, "redirects") {
			c.Listeners = append(c.Listeners, config.Listener{RedirectToHTTPS: true})
		}
		b := newDescriptorBudget(limit, c)
		sockets := b.clients + lane.MaxRefusing(b.clients) + b.admin + len(c.Listeners)*b.perRedirect + b.limitOrigins(c.Proxy).Limits.OriginConnections
		if files := limit - sockets; files < min(limit/4, fileDescriptors) {
			t.Fatalf("%+v leaves %d for files", b, files)
		}
	})
}

func TestManualGivesTheDescriptorsThatTheDefaultsNeed(t *testing.T) {
	c := config.Default()
	c.Proxy.Origin = "http://127.0.0.1:9000"
	const needed, clients = 19_200, 16_384
	if enough, short := newDescriptorBudget(needed, c), newDescriptorBudget(needed-1, c); enough.clients != clients || short.clients == clients {
		t.Errorf("with %d: %+v; with one fewer: %+v", needed, enough, short)
	}
}
