package daemon

import (
	"context"
	"errors"
	"net/http"
	"os"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// State returns where d stands in its life.
func (d *Daemon) State() admin.State { return d.state.Load().(admin.State) }

// Status returns the answer of /v1/status.
func (d *Daemon) Status() admin.Status {
	status := admin.Status{
		Version:       cli.Version(),
		State:         d.State(),
		PID:           os.Getpid(),
		UptimeSeconds: time.Since(d.started).Round(time.Millisecond).Seconds(),
		NeedsRestart:  d.running.Load().needsRestart,
		Status:        d.proxy.Status(),
	}
	if expiry, secure := d.public.certificates.firstExpiry(); secure {
		status.CertificateExpiry = new(expiry.Unix())
	}
	return status
}

// change runs f at a time when it will last: after the snapshot is loaded and
// its file is gone, and before the next one is written.
func (d *Daemon) change(ctx context.Context, f func() error) error {
	select {
	case <-d.loaded:
	case <-ctx.Done():
		return ctx.Err()
	}
	d.changes.RLock()
	defer d.changes.RUnlock()
	if d.State() == admin.Stopping {
		return admin.ErrStopping
	}
	return f()
}

// Purge removes entries for good: they are in no snapshot that a later start loads.
func (d *Daemon) Purge(ctx context.Context, purge proxy.Purge) (purged int, err error) {
	err = d.change(ctx, func() (err error) {
		if err := purge.Validate(); err != nil {
			return err
		}
		d.diskSwap.RLock()
		purged, err = d.proxy.Purge(purge)
		d.diskSwap.RUnlock()
		// Also if the disk could not record it, since it holds all the same.
		if d.forward(purge) != nil {
			return admin.ErrReplaced
		}
		return err
	})
	if err == nil {
		d.log.Info("purged", zap.Reflect("purge", purge), zap.Int("entries", purged))
	}
	return purged, err
}

// PurgeHint says why a purge may have reached nothing, or is empty.
func (d *Daemon) PurgeHint(purge proxy.Purge) string { return purgeHint(d.running.Load().Proxy, purge) }

// Inspect says what is stored for a request's URL, or why nothing is.
func (d *Daemon) Inspect(r *http.Request) ([]proxy.Finding, error) { return d.proxy.Inspect(r) }

// Reload reads the settings again and applies all of them or, on an error, none.
func (d *Daemon) Reload(ctx context.Context) (admin.Reloaded, error) {
	var next *running
	err := d.change(ctx, func() (err error) {
		d.reloading.Lock()
		defer d.reloading.Unlock()
		if d.successor.Load() != nil {
			return admin.ErrReplaced
		}
		if next, err = d.reload(); err != nil {
			d.reopenAccessLog()
		}
		d.metrics.countReload(err)
		return err
	})
	if err != nil {
		d.log.Error("reload refused; the old settings stay", zap.Error(err))
		return admin.Reloaded{}, err
	}
	if len(next.needsRestart) > 0 {
		d.log.Warn("these settings need a restart and keep their old values", zap.Strings("settings", next.needsRestart))
	}
	for _, warning := range next.Overridden {
		d.log.Warn(warning)
	}
	d.log.Info("reloaded")
	return admin.Reloaded{NeedsRestart: next.needsRestart, Warnings: slices.Concat(next.Warnings, next.Overridden)}, nil
}

// reopenAccessLog lets logrotate's SIGHUP work while the settings are bad.
func (d *Daemon) reopenAccessLog() {
	output, err := openAccessOutput(d.running.Load().Config)
	if err != nil {
		d.log.Warn("keeping the open access log", zap.Error(err))
		return
	}
	d.accessLog.switchTo(output)
}

func (d *Daemon) reload() (*running, error) {
	if d.options.Reread == nil {
		return nil, errors.New("this proxy has no settings to read again")
	}
	wanted, err := d.options.Reread()
	if err != nil {
		return nil, err
	}
	// What would not start is refused now, and not found out at the next restart.
	if _, err := Check(wanted); err != nil {
		return nil, err
	}
	next, needsRestart := d.running.Load().Reloaded(wanted)
	// The listener stays where it is, so its token must stay too.
	if err := d.checkAdminExposure(next); err != nil {
		return nil, err
	}
	pairs, err := readCertificates(next)
	if err != nil {
		return nil, err
	}
	output, err := openAccessOutput(next)
	if err != nil {
		return nil, err
	}
	if err := d.proxy.Reload(d.proxyConfig(next)); err != nil {
		output.Close()
		return nil, next.Locate(err)
	}

	// Nothing below can fail.
	d.accessLog.switchTo(output)
	d.public.follow(next, pairs)
	d.api.Configure(next.Admin)
	d.running.Store(&running{next, needsRestart})
	d.applied(next)
	return d.running.Load(), nil
}
