// Package daemon runs a proxy as a service: its listeners, logs, reloads,
// snapshot file and orderly end.
package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// adminFarewell is how long the admin listener's last answers may take.
const adminFarewell = time.Second

// Options are what a Daemon takes from the program around it.
type Options struct {
	// Logger may be nil.
	Logger *zap.Logger
	// Reread returns the settings for a reload. Without it reloads are refused.
	Reread func() (config.Config, error)

	// applied is told of the settings and the capacity at the start and after
	// each reload. Run makes its process-wide changes there.
	applied func(c config.Config, capacity int64)
}

// Daemon is a proxy with its two listeners.
type Daemon struct {
	options     Options
	log         *zap.Logger
	started     time.Time
	descriptors descriptorBudget

	proxy        *proxy.Proxy
	server       *proxy.Server
	public       net.Listener
	api          *admin.Handler
	adminServer  *http.Server
	adminAddr    net.Addr
	certificates *certificates // nil without TLS
	accessLog    *accessLog
	snapshot     *snapshotFile // nil without one
	metrics      *metrics

	running atomic.Pointer[running]
	state   atomic.Value // admin.State
	// loaded is closed when the state is no longer Loading.
	loaded chan struct{}
	// changes is held for reading by every purge and reload, and for writing
	// to enter Stopping, so that none is acknowledged and then left out of the snapshot.
	changes   sync.RWMutex
	reloading sync.Mutex
	// failed receives the error of a listener that ends by itself.
	failed chan error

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
	d := &Daemon{options: options, log: options.Logger, started: time.Now(), loaded: make(chan struct{}), failed: make(chan error, 2)}
	d.descriptors = newDescriptorBudget(descriptorLimit(), c.Proxy, c.Server)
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

	if d.proxy, err = proxy.New(d.proxyConfig(c)); err != nil {
		return c.Locate(err)
	}
	d.undo = append(d.undo, func() { d.proxy.Close() })
	return nil
}

func (d *Daemon) proxyConfig(c config.Config) proxy.Config {
	p := d.descriptors.limitOrigins(c.Proxy)
	p.Logger = d.log
	if c.Log.Access != config.AccessOff {
		p.AccessLog = d.accessLog.logger
	}
	return p
}

func (d *Daemon) openPublic(c config.Config) (err error) {
	var tlsConfig *tls.Config
	if c.TLS.Enabled() {
		pair, err := readKeyPair(c)
		if err != nil {
			return err
		}
		d.certificates = watchCertificates(c, pair, d.log)
		d.undo = append(d.undo, d.certificates.close)
		tlsConfig = d.certificates.tlsConfig()
	}
	server := c.Server
	server.Connections = min(server.WithDefaults().Connections, d.descriptors.clients)
	if d.server, err = proxy.NewServer(d.proxy, server, tlsConfig); err != nil {
		return c.Locate(err)
	}
	d.undo = append(d.undo, func() { d.server.Close() })

	if d.public, err = listen(c.Listen, "--listen"); err != nil {
		return c.At("listen", err)
	}
	d.undo = append(d.undo, func() { d.public.Close() })
	return nil
}

func (d *Daemon) openSnapshot(c config.Config) (err error) {
	if c.Snapshot == "" {
		return nil
	}
	if d.snapshot, err = claimSnapshot(c.Snapshot, d.log); err != nil {
		return c.At("snapshot", err)
	}
	d.undo = append(d.undo, d.snapshot.release)
	return nil
}

func (d *Daemon) openAdmin(c config.Config) error {
	listener, err := listen(c.Admin.Listen, "--admin-listen")
	if err != nil {
		return c.At("admin.listen", err)
	}
	d.undo = append(d.undo, func() { listener.Close() })
	d.adminAddr = listener.Addr()
	if err := d.checkAdminExposure(c); err != nil {
		return err
	}

	d.metrics = newMetrics(d.proxy, d.certificates)
	d.api = admin.NewHandler(d, d.metrics.registry, c.Admin)
	d.adminServer = d.api.Server(d.descriptors.admin)
	if d.adminServer.ErrorLog, err = zap.NewStdLogAt(d.log.Named("admin"), zap.WarnLevel); err != nil {
		return err
	}
	d.undo = append(d.undo, func() {
		ctx, cancel := context.WithTimeout(context.Background(), adminFarewell)
		defer cancel()
		if d.adminServer.Shutdown(ctx) != nil {
			d.adminServer.Close()
		}
	})
	go d.serve("admin", d.adminServer.Serve, listener)
	return nil
}

// checkAdminExposure looks at the address that was bound, in case "localhost"
// resolves to something else.
func (d *Daemon) checkAdminExposure(c config.Config) error {
	if c.Admin.Token == "" && !d.adminAddr.(*net.TCPAddr).IP.IsLoopback() {
		return c.At("admin.listen", fmt.Errorf("%s is not on loopback, so it needs a token", d.adminAddr))
	}
	return nil
}

func listen(address, flag string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: %w; stop what holds it, or choose another with %s", address, syscall.EADDRINUSE, flag)
	case errors.Is(err, syscall.EACCES):
		return nil, fmt.Errorf("cannot listen on %s: %w; a port below 1024 needs root or CAP_NET_BIND_SERVICE", address, syscall.EACCES)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s: %w", address, errors.Unwrap(err))
	}
	return listener, nil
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
	if d.snapshot != nil {
		if err := d.snapshot.consume(ctx, d.proxy.LoadSnapshot); err != nil {
			d.state.Store(admin.Stopping)
			close(d.loaded)
			d.release()
			return d.running.Load().At("snapshot", err)
		}
	}
	go d.serve("public", d.server.Serve, d.public)
	d.state.Store(admin.Ready)
	close(d.loaded)
	d.log.Info("ready", zap.String("url", d.URL()), zap.String("admin_url", d.AdminURL()))
	return nil
}

func (d *Daemon) serve(name string, serve func(net.Listener) error, listener net.Listener) {
	if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
		d.failed <- fmt.Errorf("the %s listener failed: %w", name, err)
	}
}

// Shutdown drains, saves the snapshot and closes everything. The end of ctx
// cuts the drain short, but not the save. Only a failed save is an error.
func (d *Daemon) Shutdown(ctx context.Context) error {
	d.stop.Do(func() {
		d.state.Store(admin.Draining)
		d.drain(ctx, d.running.Load().Shutdown)

		d.changes.Lock()
		d.state.Store(admin.Stopping)
		d.changes.Unlock()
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
	if err := d.server.Shutdown(ctx); err != nil {
		d.log.Warn("closing the connections that are still busy", zap.Error(err))
	}
	// From here no client can be told that an invalidating request succeeded.
	d.server.Close()
}

func (d *Daemon) release() {
	for i := len(d.undo) - 1; i >= 0; i-- {
		d.undo[i]()
	}
}

// URL returns the public listener's bound address, with its scheme.
func (d *Daemon) URL() string {
	if d.certificates != nil {
		return "https://" + d.public.Addr().String()
	}
	return "http://" + d.public.Addr().String()
}

// AdminURL returns the admin listener's bound address, with its scheme.
func (d *Daemon) AdminURL() string { return "http://" + d.adminAddr.String() }

// Proxy returns the cache that d serves.
func (d *Daemon) Proxy() *proxy.Proxy { return d.proxy }
