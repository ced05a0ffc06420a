package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/daemon/hugepage"
	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
)

// mutexProfileFraction samples one in so many waits for a lock.
const mutexProfileFraction = 5

// Run is the daemon as a whole process: it serves until SIGTERM, SIGINT or the
// end of ctx, reloads on SIGHUP, upgrades on SIGUSR2, sets the memory limit and
// asks for huge pages. A second SIGTERM cuts the drain short, and a third kills.
func Run(ctx context.Context, sources config.Sources) error {
	// Before anything slow, since the default for each of them is to kill.
	stops, hangups, upgrades := make(chan os.Signal, 2), make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(upgrades, syscall.SIGUSR2)
	signal.Notify(stops, syscall.SIGTERM, syscall.SIGINT)
	signal.Notify(hangups, syscall.SIGHUP)
	// A reader of the logs that goes away must not take the cache with it.
	signal.Ignore(syscall.SIGPIPE)

	stopping, stop := context.WithCancel(ctx)
	defer stop()
	hurried, hurry := context.WithCancel(context.Background())
	defer hurry()
	go func() {
		<-stops
		stop()
		<-stops
		hurry()
		signal.Stop(stops)
	}()

	c, err := load(stopping, sources)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	level := zap.NewAtomicLevel()
	setLevel(level, c.Log.Level)
	log := newLogger(c.Log.Format, level)
	// quic-go and certmagic write a few warnings to the standard logger.
	if _, err := zap.RedirectStdLogAt(log, zap.WarnLevel); err != nil {
		return err
	}
	memory := newMemoryLimiter(log)
	process, err := upgrade.New()
	if err != nil {
		return err
	}
	d, err := open(c, Options{Logger: log, Reread: sources.Read, process: process, applied: func(c config.Config, capacity int64) {
		setLevel(level, c.Log.Level)
		setMutexProfile(c.Admin.Pprof)
		memory.follow(c.Proxy, capacity)
	}})
	if err != nil {
		return err
	}
	if c.Proxy.Disk.Path != "" {
		go memory.followDisk(stopping, d.proxy.Status)
	}
	go func() {
		if err := hugepage.Maintain(stopping, func() bool { return !d.running.Load().DisableHugePages }); err != nil {
			log.Debug("not using huge pages", zap.Error(err))
		}
	}()
	if err := d.begin(stopping); errors.Is(err, context.Canceled) {
		log.Info("stopped before the snapshot was loaded; the file is as it was")
		return nil
	} else if err != nil {
		return err
	}

	// After an upgrade systemd has been told by the old process.
	if process.Predecessor() == nil {
		notifySystemd("READY=1", log)
	}
	go reloadOn(stopping, hangups, d)
	for err == nil && stopping.Err() == nil {
		select {
		case <-stopping.Done():
		case err = <-d.failed:
		case <-upgrades:
			if successor := d.handOver(stopping); successor != nil {
				// systemd hears only the main process, so this one must name the next.
				notifySystemd(fmt.Sprintf("MAINPID=%d", successor.PID()), log)
				d.retire(stopping, hurried, successor)
				return nil
			}
		}
	}
	notifySystemd("STOPPING=1", log)
	return errors.Join(err, d.Shutdown(hurried))
}

// load gives up when ctx ends. The loading itself goes on, but changes nothing
// and ends with the process.
func load(ctx context.Context, sources config.Sources) (config.Config, error) {
	type loaded struct {
		config config.Config
		err    error
	}
	done := make(chan loaded, 1)
	go func() {
		c, err := sources.Load()
		done <- loaded{c, err}
	}()
	select {
	case l := <-done:
		return l.config, l.err
	case <-ctx.Done():
		return config.Config{}, ctx.Err()
	}
}

func reloadOn(ctx context.Context, hangups <-chan os.Signal, d *Daemon) {
	for range hangups {
		// Reload logs its outcome.
		if _, err := d.Reload(ctx); errors.Is(err, admin.ErrReplaced) {
			_ = syscall.Kill(d.successor.Load().PID(), syscall.SIGHUP) // It fails only if that has ended.
		}
	}
}

func setMutexProfile(on bool) {
	if on {
		runtime.SetMutexProfileFraction(mutexProfileFraction)
	} else {
		runtime.SetMutexProfileFraction(0)
	}
}

// notifySystemd speaks sd_notify(3) to a unit of Type=notify.
func notifySystemd(state string, log *zap.Logger) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte(state))
	}
	if err != nil {
		log.Warn("cannot notify systemd", zap.Error(err))
	}
}
