package daemon

import (
	"cmp"
	"maps"
	"math"
	"syscall"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/disk"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	// fileDescriptors is the most that is kept for logs, certificates, the
	// disk, name lookups and the listeners themselves.
	fileDescriptors     = 512
	adminConnections    = 1024
	redirectConnections = 1024
	// defaultOriginConnections is the default of limits.origin_connections.
	defaultOriginConnections = 1024
)

// descriptorBudget shares out the files that the process may have open, so
// that idle clients cannot take those that misses and health checks need.
type descriptorBudget struct {
	limit          int
	clients, admin int
	// perOrigin caps each origin's connections.
	perOrigin int
	// perRedirect caps the connections of each listener that only redirects.
	perRedirect int
}

// descriptorLimit reads the soft limit, which Go has raised to the hard one.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

func newDescriptorBudget(limit int, c config.Config) descriptorBudget {
	b := descriptorBudget{limit: limit, admin: max(1, min(limit/8, adminConnections))}
	files := min(limit/4, fileDescriptors)
	if c.Proxy.Disk.Path != "" {
		files = min(files+disk.Descriptors, limit/2, fileDescriptors)
	}
	sockets := limit - files - b.admin
	// With half, each client can have a request open at an origin.
	b.perOrigin = max(1, sockets/2)
	room := sockets - min(originConnections(c.Proxy), b.perOrigin)
	wanted := c.Server.WithDefaults().Connections
	endpoints := c.Endpoints()
	b.perRedirect = max(1, min(room/4/len(endpoints), redirectConnections, wanted))
	for _, e := range endpoints {
		if e.RedirectToHTTPS {
			room -= b.perRedirect
		}
	}
	b.clients = max(1, min(wanted, room-lane.MaxRefusing(room)))
	return b
}

// originConnections adds up the limits of all origins.
func originConnections(p proxy.Config) (total int) {
	each := cmp.Or(p.Limits.OriginConnections, defaultOriginConnections)
	if p.Origin != "" {
		total = each
	}
	for _, origin := range p.Origins {
		total += cmp.Or(origin.Connections, each)
	}
	return total
}

// limitOrigins matters for HTTP/2 clients, each of which can open many requests.
func (b descriptorBudget) limitOrigins(p proxy.Config) proxy.Config {
	p.Limits.OriginConnections = min(cmp.Or(p.Limits.OriginConnections, defaultOriginConnections), b.perOrigin)
	p.Origins = maps.Clone(p.Origins)
	for name, origin := range p.Origins {
		origin.Connections = min(origin.Connections, b.perOrigin)
		p.Origins[name] = origin
	}
	return p
}

func (b descriptorBudget) warn(log *zap.Logger, server proxy.ServerConfig) {
	if wanted := server.WithDefaults().Connections; b.clients < wanted {
		log.Warn("the limit on open files allows fewer connections than server.connections; raise it with ulimit -n or LimitNOFILE",
			zap.Int("open_files", b.limit), zap.Int("connections", b.clients), zap.Int("wanted", wanted))
	}
}
