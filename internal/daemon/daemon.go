// Package daemon runs a proxy as a service: its listeners, logs, reloads,
// snapshot file and orderly end.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/daemon/listen"
	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// Options are what a Daemon takes from the program around it.
type Options struct {
	// Logger may be nil.
	Logger *zap.Logger
	// Reread returns the settings for a reload. Without it reloads are refused.
	Reread func() (config.Config, error)

	// applied is told of the settings and the capacity at the start and after
	// each reload. Run makes its process-wide changes there.
	applied func(c config.Config, capacity int64)
	// process is set by Run, since only a whole process can be upgraded.
	process *upgrade.Process
}

// Daemon is a proxy with its listeners.
type Daemon struct {
	options     Options
	log         *zap.Logger
	started     time.Time
	descriptors descriptorBudget

	proxy       *proxy.Proxy
	public      *public
	api         *admin.Handler
	adminServer *listen.Server
	adminAddr   net.Addr
	accessLog   *accessLog
	snapshot    *snapshotFile // nil without one
	metrics     *metrics

	running atomic.Pointer[running]
	state   atomic.Value // admin.State
	// loaded is closed when the state is no longer Loading.
	loaded chan struct{}
	// changes is held for reading by every purge and reload, and for writing
	// to enter Stopping, so that none is acknowledged and then left out of the snapshot.
	changes   sync.RWMutex
	reloading sync.Mutex
	// diskSwap keeps an upgrade from closing the disk while a purge waits for it.
	diskSwap sync.RWMutex
	// successor is set once an upgrade has replaced this process.
	successor atomic.Pointer[upgrade.Successor]
	// failed receives the error of the first listener that ends by itself.
	failed chan error

	// served is set once clients are accepted.
	served bool
	// undo holds what release must close, in the order it was opened.
	undo        []func()
	stop        sync.Once
	shutdownErr error
}

// running is what the last start or reload put into effect.
type running struct {
	config.Config
	needsRestart []string
}

// Start returns a daemon that is ready to serve. Unlike Run, it handles no
// signal and changes nothing process-wide.
func Start(c config.Config, options Options) (*Daemon, error) {
	d, err := open(c, options)
	if err != nil {
		return nil, err
	}
	if err := d.begin(context.Background()); err != nil {
		return nil, err
	}
	return d, nil
}

// open does everything that can fail for a wrong setting, before the snapshot
// is touched, and leaves the admin listener answering.
func open(c config.Config, options Options) (*Daemon, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	if options.Logger == nil {
		options.Logger = zap.NewNop()
	}
	d := &Daemon{options: options, log: options.Logger, started: time.Now(), loaded: make(chan struct{}), failed: make(chan error, 1)}
	d.descriptors = newDescriptorBudget(descriptorLimit(), c)
	d.state.Store(admin.Loading)
	d.running.Store(&running{Config: c})
	for _, step := range []func(config.Config) error{d.openProxy, d.openPublic, d.openSnapshot, d.openAdmin} {
		if err := step(c); err != nil {
			d.release()
			return nil, err
		}
	}
	d.announce(c)
	return d, nil
}

func (d *Daemon) openProxy(c config.Config) (err error) {
	output, err := openAccessOutput(c)
	if err != nil {
		return err
	}
	d.accessLog = newAccessLog(d.log)
	d.accessLog.switchTo(output)
	d.undo = append(d.undo, d.accessLog.close)

	settings := d.proxyConfig(c)
	if d.predecessor() != nil {
		// The old process has the disk until takeOver.
		settings.Disk.Path = ""
	}
	if d.proxy, err = proxy.New(settings); err != nil {
		return c.Locate(err)
	}
	d.undo = append(d.undo, func() {
		if err := d.proxy.Close(); err != nil {
			d.log.Warn("the disk may lack its latest changes", zap.Error(err))
		}
	})
	return nil
}

func (d *Daemon) proxyConfig(c config.Config) proxy.Config {
	p := d.descriptors.limitOrigins(c.Proxy)
	p.Logger = d.log
	p.OnInvalidate = func(purge proxy.Purge) { _ = d.forward(purge) } // It logs a failure.
	if c.Log.Access != config.AccessOff {
		p.AccessLog = d.accessLog.logger
	}
	return p
}

func (d *Daemon) openPublic(c config.Config) (err error) {
	if d.public, err = openPublic(c, d.proxy, d.options.process, d.descriptors, d.log); err != nil {
		return err
	}
	d.undo = append(d.undo, d.public.close)
	return nil
}

func (d *Daemon) openSnapshot(c config.Config) (err error) {
	if c.Snapshot == "" {
		return nil
	}
	if d.snapshot, err = claimOrInheritSnapshot(c.Snapshot, d.options.process, d.log); err != nil {
		return c.At("snapshot", err)
	}
	d.undo = append(d.undo, func() {
		// The other process of an upgrade may still need the lock's file.
		neverServed := d.snapshot.inherited && !d.served
		if !neverServed && d.successor.Load() == nil {
			d.snapshot.release()
		}
	})
	return nil
}

func (d *Daemon) openAdmin(c config.Config) error {
	listener, err := openSocket(config.Listener{Listen: c.Admin.Listen}, "admin.listen", d.options.process)
	if err != nil {
		return c.At("admin.listen", err)
	}
	d.undo = append(d.undo, func() { listener.Close() })
	d.adminAddr = listener.Addr()
	if err := d.checkAdminExposure(c); err != nil {
		return err
	}

	d.metrics = newMetrics(d.proxy, d.public.certificates)
	d.api = admin.NewHandler(d, d.metrics.registry, c.Admin)
	server := d.api.Server()
	if server.ErrorLog, err = zap.NewStdLogAt(d.log.Named("admin"), zap.WarnLevel); err != nil {
		return err
	}
	d.adminServer = listen.NewServer(server, listener, d.descriptors.admin)
	d.undo = append(d.undo, d.adminServer.Close)
	// During an upgrade the old process answers, and it is ready.
	if d.predecessor() == nil {
		go d.serveAdmin()
	}
	return nil
}

func (d *Daemon) serveAdmin() { d.listenerEnded("admin listener", d.adminServer.Serve()) }

// checkAdminExposure looks at the address that was bound, in case "localhost"
// resolves to something else.
func (d *Daemon) checkAdminExposure(c config.Config) error {
	if c.Admin.Token == "" && !d.adminAddr.(*net.TCPAddr).IP.IsLoopback() {
		return c.At("admin.listen", fmt.Errorf("%s is not on loopback, so it needs a token", d.adminAddr))
	}
	return nil
}

func (d *Daemon) announce(c config.Config) {
	status := d.proxy.Status()
	d.log.Info("listening", zap.String("url", d.URL()), zap.String("admin_url", d.AdminURL()),
		zap.String("version", cli.Version()), zap.Int64("capacity_bytes", status.CapacityBytes))
	d.descriptors.warn(d.log, c.Server)
	d.applied(c)
}

func (d *Daemon) applied(c config.Config) {
	for _, warning := range c.Warnings {
		d.log.Warn(warning)
	}
	if d.options.applied != nil {
		d.options.applied(c, d.proxy.Status().CapacityBytes)
	}
}

// begin loads the snapshot and starts to serve. Until then clients wait in
// the listener's backlog. If it fails, the daemon is closed and the snapshot
// is as it was.
func (d *Daemon) begin(ctx context.Context) error {
	if err := d.fill(ctx); err != nil {
		d.state.Store(admin.Stopping)
		close(d.loaded)
		d.release()
		return err
	}
	d.served = true
	d.public.serve(d.options.process, d.listenerEnded)
	d.state.Store(admin.Ready)
	close(d.loaded)
	if d.predecessor() != nil {
		go d.serveAdmin()
	}
	d.log.Info("ready", zap.String("url", d.URL()), zap.String("admin_url", d.AdminURL()),
		zap.Strings("urls", d.public.urls()), zap.Int("pid", os.Getpid()))
	return nil
}

// fill gives the cache what the last process had, and lets that process go if it still runs.
func (d *Daemon) fill(ctx context.Context) error {
	if d.snapshot != nil && !d.snapshot.inherited {
		if err := d.snapshot.consume(ctx, d.proxy.LoadSnapshot); err != nil {
			return d.running.Load().At("snapshot", err)
		}
	}
	if d.predecessor() != nil {
		if err := d.takeOver(ctx); err != nil {
			return err
		}
	}
	if d.options.process != nil {
		return d.options.process.Ready()
	}
	return nil
}

func (d *Daemon) listenerEnded(name string, err error) {
	if errors.Is(err, http.ErrServerClosed) {
		return
	}
	select {
	case d.failed <- fmt.Errorf("the %s failed: %w", name, err):
	default:
	}
}

// Shutdown drains, saves the snapshot and closes everything. The end of ctx
// cuts the drain short, but not the save. Only a failed save is an error.
func (d *Daemon) Shutdown(ctx context.Context) error {
	d.stop.Do(func() {
		d.state.Store(admin.Draining)
		d.drain(ctx, d.running.Load().Shutdown)

		d.enter(admin.Stopping)
		if d.snapshot != nil {
			d.shutdownErr = d.snapshot.save(d.proxy.SaveSnapshot)
		}
		d.release()
		d.log.Info("stopped")
	})
	return d.shutdownErr
}

func (d *Daemon) drain(ctx context.Context, times config.Shutdown) {
	d.log.Info("draining", zap.Duration("delay", times.Delay), zap.Duration("timeout", times.Timeout))
	select {
	case <-time.After(times.Delay):
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(ctx, times.Timeout)
	defer cancel()
	var others sync.WaitGroup
	defer others.Wait()
	if d.options.process != nil {
		// Its copies of the sockets would keep the ports open.
		d.options.process.Stop()
	}
	if old := d.predecessor(); old != nil {
		// Its last requests can still invalidate what the snapshot is about to hold.
		others.Go(func() { _ = old.Dismiss(ctx) }) // It cuts them off when ctx ends.
	}
	d.closePublic(ctx)
}

// closePublic lets the requests under way finish until ctx ends.
func (d *Daemon) closePublic(ctx context.Context) {
	if err := d.public.shutdown(ctx, d.successor.Load()); err != nil {
		d.log.Warn("closing the connections that are still busy", zap.Error(err))
	}
	// From here no client can be told that an invalidating request succeeded.
	d.public.server.Close()
}

// enter changes the state between purges and reloads, not during one.
func (d *Daemon) enter(state admin.State) {
	d.changes.Lock()
	defer d.changes.Unlock()
	d.state.Store(state)
}

func (d *Daemon) release() {
	for i := len(d.undo) - 1; i >= 0; i-- {
		d.undo[i]()
	}
}

// URL returns the main public listener's bound address, with its scheme.
func (d *Daemon) URL() string { return d.public.endpoints[0].url() }

// AdminURL returns the admin listener's bound address, with its scheme.
func (d *Daemon) AdminURL() string { return "http://" + d.adminAddr.String() }

// Proxy returns the cache that d serves.
func (d *Daemon) Proxy() *proxy.Proxy { return d.proxy }
