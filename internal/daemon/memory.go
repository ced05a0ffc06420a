package daemon

import (
	"context"
	"math"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/filecopy"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// The promise is a peak resident size under 1.25 × capacity + 64 MiB.
const (
	promisedShare = 4 // A quarter of the capacity.
	promisedBytes = 64 << 20

	// outsideGo is resident memory that Go's limit does not count: the binary's own pages.
	outsideGo = 16 << 20
	// The limit is soft: the heap overshoots it while a collection catches up.
	overshootBytes = 4 << 20
	overshootShare = 32
)

// promisedPeak is the bound on resident memory. Budgets that were raised above
// their defaults add to it, or the collector would run without pause.
func promisedPeak(c proxy.Config, capacity int64) int64 {
	// Sizes are capped so that the sum cannot overflow.
	bounded := func(size int64) int64 { return min(size, math.MaxInt64/4) }
	capacity = bounded(capacity)
	inFlight := max(0, bounded(c.Limits.BytesInFlight)-(capacity/8+16<<20))
	shadows := max(0, bounded(c.ShadowBudget)-max(capacity/20, 24<<20))
	return capacity + capacity/promisedShare + promisedBytes + inFlight + shadows
}

// goLimit is the Go memory limit that keeps the process under peak.
func goLimit(peak, capacity int64) int64 {
	return peak - outsideGo - overshootBytes - capacity/overshootShare - filecopy.Budget(capacity)
}

// memoryLimiter sets the Go memory limit, which is process-wide. GOGC is left
// alone: it paces the collector until the heap nears the limit.
type memoryLimiter struct {
	log *zap.Logger
	// userLimit is GOMEMLIMIT's value, or 0 if it is not set.
	userLimit int64
	// container is the cgroup's limit, or 0 if there is none.
	container int64

	mu sync.Mutex
	// peak is the promise for the capacity, and disk what the disk's index adds.
	capacity, peak, disk int64
}

func newMemoryLimiter(log *zap.Logger) *memoryLimiter {
	m := &memoryLimiter{log: log, container: cgroupMemoryLimit(os.DirFS("/"))}
	if os.Getenv("GOMEMLIMIT") != "" {
		m.userLimit = debug.SetMemoryLimit(-1)
	}
	return m
}

// follow fits the limit to the settings of a start or a reload.
func (m *memoryLimiter) follow(c proxy.Config, capacity int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.peak
	if m.peak = promisedPeak(c, capacity); m.peak == before {
		return
	}
	m.warn(capacity)
	m.capacity = capacity
	m.setLimit()
	if m.peak < before {
		// An idle proxy would keep what it has just evicted for minutes.
		go debug.FreeOSMemory()
	}
}

// followDisk keeps the limit above the disk's index as that grows, until ctx ends.
func (m *memoryLimiter) followDisk(ctx context.Context, status func() proxy.Status) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for ctx.Err() == nil {
		if disk := status().Disk; disk != nil {
			m.mu.Lock()
			m.disk = disk.MemoryBytes
			m.setLimit()
			m.mu.Unlock()
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

func (m *memoryLimiter) setLimit() {
	if m.userLimit == 0 {
		debug.SetMemoryLimit(goLimit(m.peak, m.capacity) + m.disk)
	}
}

func (m *memoryLimiter) warn(capacity int64) {
	size := func(name string, bytes int64) zap.Field { return zap.String(name, cli.FormatSize(bytes)) }
	if m.container > 0 && m.peak > m.container {
		fits := max(0, m.container-promisedBytes) / (promisedShare + 1) * promisedShare
		m.log.Warn("the capacity does not fit the container's memory limit; the process may be killed as the cache fills",
			size("capacity", capacity), size("needs", m.peak), size("container_limit", m.container), size("largest_capacity", fits))
	}
	if m.userLimit > 0 && m.userLimit-capacity < capacity/8 {
		m.log.Warn("GOMEMLIMIT leaves the capacity no room; the garbage collector will run all the time as the cache fills",
			size("capacity", capacity), size("gomemlimit", m.userLimit), size("advised", goLimit(m.peak, capacity)))
	}
}
