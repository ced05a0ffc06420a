package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// diskIsHit asks for an object under one host, whatever port the proxy has.
func diskIsHit(t *testing.T, proxy *testbin.Proxy, id string) bool {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, proxy.URL+"/obj/"+id+"?size=10000", nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Host = "site.test"
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if n, err := io.Copy(io.Discard, response.Body); n != 10000 || err != nil {
		t.Fatalf("%d bytes, %v", n, err)
	}
	return strings.Contains(response.Header.Get("Cache-Status"), "hit")
}

func TestDiskThatCannotBeWrittenAnswersAPurgeWith503(t *testing.T) {
	t.Parallel()
	args := []string{
		"--origin", testbin.StartOrigin(t).URL, "--disk", t.TempDir(), "--disk-capacity", "8MiB",
		"--snapshot", filepath.Join(t.TempDir(), "snapshot"),
	}
	proxy := testbin.StartProxy(t, args...)
	diskIsHit(t, proxy, "1")
	diskIsHit(t, proxy, "2")
	if second := testbin.RunCommand(t, testbin.ProxyCommand(t, args[:6]...)); !strings.Contains(second.Stderr, "another process") {
		t.Errorf("a second process said %q", second.Stderr)
	}
	proxy.Stop()

	// Memory comes from the snapshot, and the disk has both objects too.
	proxy = testbin.StartProxy(t, args...)
	if !diskIsHit(t, proxy, "1") || proxy.Metric("scion_disk_objects") != 2 || proxy.Metric("scion_disk_hits_total") != 0 {
		t.Error("a restart lost the memory or the disk")
	}
	limitFiles := func(size uint64) {
		if err := unix.Prlimit(proxy.Pid(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	limitFiles(0)
	status, answer := proxy.Admin(http.MethodPost, "/v1/purge", `{"prefix": "/obj/1"}`)
	if status != http.StatusServiceUnavailable || proxy.Metric("scion_disk_up") != 0 || !diskIsHit(t, proxy, "2") {
		t.Errorf("the purge got %d %s", status, answer)
	}
	proxy.WaitFor("journal cannot be written")
	limitFiles(unix.RLIM_INFINITY)
	testbin.Eventually(t, "the disk works again", func() bool { return proxy.Metric("scion_disk_up") == 1 })
	if _, answer := proxy.Admin(http.MethodPost, "/v1/purge", `{"tag": "none"}`); !strings.Contains(answer, `"disk":true`) {
		t.Errorf("the next purge got %s", answer)
	}

	proxy.Kill()
	proxy = testbin.StartProxy(t, args...)
	if diskIsHit(t, proxy, "1") || !diskIsHit(t, proxy, "2") {
		t.Error("after a kill, the purged object is back or the other is gone")
	}
}

func TestDiskThatCannotBeOpenedIsNotLoggedAsOpened(t *testing.T) {
	loop := filepath.Join(t.TempDir(), "loop")
	if err := os.Symlink(loop, loop); err != nil {
		t.Fatal(err)
	}
	proxy := testbin.StartProxy(t, "--origin", testbin.StartOrigin(t).URL, "--disk", filepath.Join(loop, "disk"), "--disk-capacity", "8MiB")
	if log := proxy.Stderr(); !strings.Contains(log, "cannot be opened") || strings.Contains(log, "opened the disk") {
		t.Errorf("the log says:\n%s", log)
	}
}
