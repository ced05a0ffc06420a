package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/daemon/admin"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// testConfig has a snapshot, and an origin whose every answer is a new number.
func testConfig(t *testing.T) config.Config {
	var fetches atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprint(w, fetches.Add(1))
	}))
	t.Cleanup(origin.Close)
	c := config.Default()
	c.Proxy.Origin, c.Listen, c.Admin.Listen = origin.URL, "127.0.0.1:0", "127.0.0.1:0"
	c.Snapshot = filepath.Join(t.TempDir(), "snapshot")
	return c
}

func get(t *testing.T, url string) string {
	t.Helper()
	req, err := http.NewRequest(http.MethodGet, url, nil)
	must(t, err)
	req.Host, req.Close = "localhost", true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return fmt.Sprint(resp.StatusCode, " ", strings.TrimSpace(string(body)))
}

func wantGet(t *testing.T, url, want string) {
	t.Helper()
	if got := get(t, url); got != want {
		t.Errorf("GET %s: got %q, want %q", url, got, want)
	}
}

func saveTwoEntries(t *testing.T, c config.Config) {
	d, err := Start(c, Options{})
	must(t, err)
	wantGet(t, d.URL()+"/a", "200 1")
	wantGet(t, d.URL()+"/b", "200 2")
	must(t, d.Shutdown(t.Context()))
}

func TestPurgeAndReadinessWaitForTheLoad(t *testing.T) {
	c := testConfig(t)
	saveTwoEntries(t, c)

	d, err := open(c, Options{})
	must(t, err)
	purged := make(chan string)
	go func() { purged <- fmt.Sprint(d.Purge(t.Context(), proxy.Purge{URL: "/a"})) }()
	wantGet(t, d.AdminURL()+"/readyz", "503 loading")
	wantGet(t, d.AdminURL()+"/healthz", "200 ok")
	gone, leave := context.WithCancel(t.Context())
	leave()
	if _, err := d.Purge(gone, proxy.Purge{All: true}); !errors.Is(err, context.Canceled) {
		t.Errorf("a purge did not wait for the load: %v", err)
	}

	must(t, d.begin(t.Context()))
	if got := <-purged; got != "1 <nil>" {
		t.Errorf("the purge that waited: %s", got)
	}
	if exists(c.Snapshot) {
		t.Error("the snapshot outlives a purge")
	}
	wantGet(t, d.AdminURL()+"/readyz", "200 ready")
	wantGet(t, d.URL()+"/a", "200 3")
	wantGet(t, d.URL()+"/b", "200 2")
	must(t, d.Shutdown(t.Context()))
}

func TestStopDuringTheLoadConfirmsNoPurge(t *testing.T) {
	c := testConfig(t)
	saveTwoEntries(t, c)

	d, err := open(c, Options{})
	must(t, err)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if err := d.begin(stopped); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if _, err := d.Purge(t.Context(), proxy.Purge{All: true}); !errors.Is(err, admin.ErrStopping) {
		t.Errorf("a purge that the file does not reflect: %v", err)
	}

	d, err = Start(c, Options{})
	must(t, err)
	wantGet(t, d.URL()+"/a", "200 1")
	must(t, d.Shutdown(t.Context()))
}

func TestEveryPurgeRacingTheShutdownIsRefusedOrLasts(t *testing.T) {
	const objects = 300
	c := testConfig(t)
	d, err := Start(c, Options{})
	must(t, err)
	for i := range objects {
		get(t, fmt.Sprint(d.URL(), "/", i))
	}
	stopped, confirmed := make(chan error), 0
	for i := range objects {
		if i == 10 {
			go func() { stopped <- d.Shutdown(t.Context()) }()
		}
		n, err := d.Purge(t.Context(), proxy.Purge{URL: fmt.Sprint("/", i)})
		if err != nil && !errors.Is(err, admin.ErrStopping) {
			t.Error(err)
		}
		confirmed += n
	}
	must(t, <-stopped)

	d, err = Start(c, Options{})
	must(t, err)
	if got := d.Status().Objects; got != objects-confirmed || confirmed < 10 {
		t.Errorf("%d of %d were purged, and %d came back", confirmed, objects, got)
	}
	must(t, d.Shutdown(t.Context()))
}

func TestStartChangesNothingProcessWide(t *testing.T) {
	before := debug.SetMemoryLimit(-1)
	saveTwoEntries(t, testConfig(t))
	if after := debug.SetMemoryLimit(-1); after != before {
		t.Errorf("the memory limit went from %d to %d", before, after)
	}
}

func TestReloadCannotTakeTheTokenFromAnExposedListener(t *testing.T) {
	withoutToken := testConfig(t)
	c := withoutToken
	c.Admin.Token = "secret"
	d, err := Start(c, Options{Reread: func() (config.Config, error) { return withoutToken, nil }})
	must(t, err)
	url := d.AdminURL()
	d.adminAddr = &net.TCPAddr{IP: net.IPv4zero} // As if bound there; tests stay on loopback.
	if _, err := d.Reload(t.Context()); err == nil || !strings.Contains(err.Error(), "needs a token") {
		t.Errorf("got %v", err)
	}
	if got := get(t, url+"/v1/status"); !strings.HasPrefix(got, "401") {
		t.Errorf("without the token: %s", got)
	}
	must(t, d.Shutdown(t.Context()))
}

func TestOnlyFaultsAreSampled(t *testing.T) {
	const repeats = 5 * repeatsPerSecond
	var out strings.Builder
	core := sampleFaults(zapcore.NewJSONEncoder(encoderConfig()), zapcore.AddSync(&out), zap.InfoLevel)
	for range repeats {
		for _, level := range []zapcore.Level{zap.DebugLevel, zap.InfoLevel, zap.WarnLevel} {
			core.Check(zapcore.Entry{Level: level, Time: time.Unix(1, 0)}, nil).Write()
		}
	}
	for level, want := range map[string]int{"debug": 0, "info": repeats, "warn": repeatsPerSecond} {
		if got := strings.Count(out.String(), level); got != want {
			t.Errorf("%d lines at %s, want %d", got, level, want)
		}
	}
}

type flakyDisk struct {
	strings.Builder
	full bool
}

func (d *flakyDisk) Write(p []byte) (int, error) {
	if d.full {
		return 0, syscall.ENOSPC
	}
	return d.Builder.Write(p)
}

func TestAccessLogResumesAfterAFullDisk(t *testing.T) {
	core, warnings := observer.New(zap.WarnLevel)
	log, disk := newAccessLog(zap.New(core)), &flakyDisk{full: true}
	log.switchTo(unclosed{disk})
	for range 2 {
		log.logger.Info("lost")
		must(t, log.logger.Sync())
	}
	disk.full = false
	log.logger.Info("kept")
	log.close()
	if got := disk.String(); !strings.Contains(got, "kept") || strings.Contains(got, "lost") || warnings.Len() != 1 {
		t.Errorf("wrote %q with %d warnings", got, warnings.Len())
	}
}

func TestRefusedReloadStillFollowsTheAccessLogsRotation(t *testing.T) {
	c := testConfig(t)
	c.Log.Access = filepath.Join(t.TempDir(), "access.log")
	d, err := Start(c, Options{Reread: func() (config.Config, error) { return config.Default(), nil }})
	must(t, err)
	must(t, os.Rename(c.Log.Access, c.Log.Access+".1"))
	if _, err := d.Reload(t.Context()); err == nil {
		t.Error("settings without an origin were accepted")
	}
	wantGet(t, d.URL()+"/after", "200 1")
	must(t, d.Shutdown(t.Context()))
	if lines, err := os.ReadFile(c.Log.Access); !strings.Contains(string(lines), "/after") {
		t.Errorf("the new file holds %q, %v", lines, err)
	}
}

func TestAdminServersFaultsAreWarnings(t *testing.T) {
	core, warnings := observer.New(zap.WarnLevel)
	d, err := Start(testConfig(t), Options{Logger: zap.New(core)})
	must(t, err)
	d.adminServer.HTTP.ErrorLog.Print("too many open files")
	must(t, d.Shutdown(t.Context()))
	if warnings.FilterMessage("too many open files").Len() != 1 {
		t.Errorf("logged %v", warnings.All())
	}
}
