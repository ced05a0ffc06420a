package upstream

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// UnixPath returns the path in an address of the form unix:/PATH.
func UnixPath(address string) (path string, isUnix bool) {
	return strings.TrimPrefix(address, "unix:"), strings.HasPrefix(address, "unix:/")
}

// address is one place at which an origin can be reached.
type address struct {
	// endpoint is IP:PORT or unix:PATH.
	endpoint string
	// isSpare is set for an IPv6 address of a name that has IPv4 addresses too.
	// Most likely it is one of the same machines, and often it has no route.
	isSpare bool
	logger  *zap.Logger
	pool    pool
	health  *health
	// stopChecks is nil while none run.
	stopChecks context.CancelFunc
}

func (a *address) network() (network, address string) {
	if path, isUnix := UnixPath(a.endpoint); isUnix {
		return "unix", path
	}
	return "tcp", a.endpoint
}

// logIf logs the address's health if that has changed.
func (a *address) logIf(changed bool) {
	if !changed {
		return
	}
	switch proven, fault := a.health.report(); {
	case fault == nil:
		a.logger.Info("origin address is up", zap.String("address", a.endpoint))
	case proven || !a.isSpare:
		a.logger.Warn("origin address is down", zap.String("address", a.endpoint), zap.Error(fault))
	}
}

func (a *address) close() {
	if a.stopChecks != nil {
		a.stopChecks()
	}
	a.pool.close()
}

// minLongWait is the shortest wait that can be a sign of an address that hangs.
const minLongWait = 200 * time.Millisecond

// balancer spreads requests over an origin's addresses.
type balancer struct {
	turn atomic.Uint32
	// usual is a moving mean of the nanoseconds that answers take.
	usual atomic.Int64
}

// observe may lose a sample to another call, which a mean can bear.
func (b *balancer) observe(took time.Duration) {
	usual := b.usual.Load()
	b.usual.Store(usual + (int64(took)-usual)/16)
}

// longWait is a wait that is unusual for this origin.
func (b *balancer) longWait() time.Duration {
	return max(minLongWait, 4*time.Duration(b.usual.Load()))
}

// order appends the addresses to try to list, by standing. The best take turns at coming first.
func (b *balancer) order(list, all []*address, now time.Time) []*address {
	if len(all) < 2 {
		return append(list, all...)
	}
	standings := make([]standing, 0, 16)
	for _, a := range all {
		s := a.health.standing(now, b.longWait())
		if s < spare && a.isSpare {
			s = spare
		}
		standings = append(standings, s)
	}
	best, turn := slices.Min(standings), b.turn.Add(1)
	for wanted := best; wanted <= max(best, avoided); wanted++ {
		for i, s := range standings {
			if s == wanted {
				list = append(list, all[i])
			}
		}
		if wanted == best {
			first := turn % uint32(len(list))
			list = append(list, list[:first]...)[first:]
		}
	}
	return list
}
