package daemon

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
	"github.com/scion-cache/scion-proxy/proxy"
)

// retirement bounds the last requests of a process that has been replaced. It
// holds no port, so it can wait far longer than one that is stopped.
const retirement = time.Hour

// predecessor returns the process that this one replaces, or nil.
func (d *Daemon) predecessor() *upgrade.Predecessor {
	if d.options.process == nil {
		return nil
	}
	return d.options.process.Predecessor()
}

// handedCache is the proxy as an upgrade sees it. Only one process at a time
// can have the disk, which a reload opens and closes.
type handedCache struct {
	*proxy.Proxy
	settings proxy.Config
	locate   func(error) error
	swap     *sync.RWMutex
}

func (d *Daemon) handedCache() handedCache {
	c := d.running.Load().Config
	return handedCache{d.proxy, d.proxyConfig(c), c.Locate, &d.diskSwap}
}

func (h handedCache) OpenDisk() error  { return h.useDisk(h.settings.Disk.Path) }
func (h handedCache) CloseDisk() error { return h.useDisk("") }

func (h handedCache) useDisk(path string) error {
	if h.settings.Disk.Path == "" {
		return nil
	}
	h.swap.Lock()
	defer h.swap.Unlock()
	next := h.settings
	next.Disk.Path = path
	return h.locate(h.Reload(next))
}

// takeOver is the new process's part of an upgrade.
func (d *Daemon) takeOver(ctx context.Context) error {
	began := time.Now()
	entries, err := d.predecessor().TakeOver(ctx, d.handedCache(), d.snapshot != nil)
	if err == nil {
		d.log.Info("took over", zap.Int("entries", entries), zap.Duration("took", time.Since(began)))
	}
	return err
}

// forward passes a purge that has been applied here to the other process of an upgrade.
func (d *Daemon) forward(purge proxy.Purge) error {
	if d.options.process == nil {
		return nil
	}
	err := d.options.process.Forward(purge)
	if err != nil {
		d.log.Error("a purge did not reach the new process", zap.Reflect("purge", purge), zap.Error(err))
	}
	return err
}

// handOver starts a new process and gives it the sockets and the cache. It
// returns nil if this one must go on.
func (d *Daemon) handOver(ctx context.Context) *upgrade.Successor {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	d.log.Info("upgrading")
	successor, err := d.options.process.Upgrade(ctx, d.handedCache())
	if err != nil {
		d.metrics.upgradesFailed.Inc()
		d.log.Error("upgrade failed; this process goes on", zap.Error(err))
		return nil
	}
	d.successor.Store(successor)
	d.log.Info("upgraded", zap.Int("new_pid", successor.PID()))
	return successor
}

// retire is Shutdown for a process that has been replaced. It saves nothing,
// and keeps its requests until they end. Once it is dismissed or stopping ends,
// they have shutdown.timeout left; the end of hurried cuts them off.
func (d *Daemon) retire(stopping, hurried context.Context, successor *upgrade.Successor) {
	ctx, cancel := context.WithTimeout(hurried, retirement)
	defer cancel()
	go func() {
		defer cancel()
		select {
		case <-stopping.Done():
		case <-successor.Dismissed():
		case <-successor.Gone():
		}
		select {
		case <-time.After(d.running.Load().Shutdown.Timeout):
		case <-successor.Gone():
		}
	}()
	var leaving sync.WaitGroup
	leaving.Go(d.adminServer.Leave)
	d.closePublic(ctx)
	leaving.Wait()

	d.enter(admin.Stopping)
	d.release()
	d.log.Info("retired")
}
