package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// restartable starts one proxy after another on the same site and snapshot.
type restartable struct {
	t    *testing.T
	site *site
	file string
}

func newRestartable(t *testing.T) restartable {
	return restartable{t, siteStart(t, "a"), filepath.Join(t.TempDir(), "cache.snapshot")}
}

func (r restartable) command(args ...string) *exec.Cmd {
	return testbin.ProxyCommand(r.t, append([]string{"--origin", r.site.URL, "--snapshot", r.file}, args...)...)
}

func (r restartable) start(args ...string) *testbin.Proxy {
	r.t.Helper()
	return testbin.StartProxyCommand(r.t, r.command(args...))
}

func (r restartable) stop(p *testbin.Proxy) {
	r.t.Helper()
	if code := p.Stop(); code != 0 {
		r.t.Fatalf("exit %d", code)
	}
}

// save leaves a snapshot that holds /1 as fetch #1, /2 as #2 and /3 as #3.
func (r restartable) save() {
	r.t.Helper()
	p := r.start()
	for i := 1; i <= 3; i++ {
		fetch(r.t, fmt.Sprint(p.URL, "/", i))
	}
	r.stop(p)
}

func (r restartable) wantFiles(want ...string) {
	r.t.Helper()
	var got []string
	entries, err := os.ReadDir(filepath.Dir(r.file))
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Errorf("the folder holds %v (%v), want %v", got, err, want)
	}
}

func TestRestartWithAFullCacheFetchesNothing(t *testing.T) {
	const requests = 200
	r := newRestartable(t)
	p := r.start("--capacity", "1MiB", "--policy", "lru")
	bodies := make([]string, requests)
	for i := range bodies {
		bodies[i] = fetch(t, fmt.Sprint(p.URL, "/large/", i)).text
	}
	stored := int(p.Metric("scion_cache_objects"))
	if p.Metric("scion_evictions_total") == 0 || stored < 50 {
		t.Fatalf("the cache is not full: %d objects", stored)
	}
	r.stop(p)
	r.wantFiles("cache.snapshot")
	if info, err := os.Stat(r.file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the snapshot is not private: %v, %v", info, err)
	}

	// The second time, half the room must go to the half that was used last.
	for _, capacity := range []string{"1MiB", "512KiB"} {
		p = r.start("--capacity", capacity, "--policy", "lru")
		for i := requests - stored; i < requests; i++ {
			fetchWant(t, fmt.Sprint(p.URL, "/large/", i), bodies[i])
		}
		r.stop(p)
		stored = stored/2 - 1
	}
	if got := r.site.fetches.Load(); got != requests {
		t.Errorf("%d fetches after the restarts", got-requests)
	}
}

func TestRestartKeepsAgesAndTags(t *testing.T) {
	r := newRestartable(t)
	p := r.start()
	fetch(t, p.URL+"/x", "X-Answer: Cache-Control: max-age=3600", "X-Answer: Age: 1000", "X-Answer: Surrogate-Key: red blue")
	r.stop(p)

	p = r.start()
	f := fetch(t, p.URL+"/x")
	if age, _ := strconv.Atoi(f.Header.Get("Age")); !f.hit() || age < 1000 {
		t.Errorf("after the restart: %v", f.Header)
	}
	fetchAdmin(t, p, "POST /v1/purge", `{"tag": "blue"}`, 200, `{"purged":1}`)
}

func TestNothingPurgedOrInvalidatedComesBack(t *testing.T) {
	for name, end := range map[string]func(restartable, *testbin.Proxy){
		"clean stop": restartable.stop,
		"kill -9":    func(_ restartable, p *testbin.Proxy) { p.Kill() },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRestartable(t)
			r.save()
			p := r.start()
			fetchAdmin(t, p, "POST /v1/purge", `{"url": "/1"}`, 200, `{"purged":1}`)
			fetchAdmin(t, p, "POST /v1/purge", `{"url": "/2", "soft": true}`, 200, `{"purged":1}`)
			fetchWant(t, "PUT "+p.URL+"/3", "a /3 #4")
			end(r, p)

			p = r.start()
			for i := 1; i <= 3; i++ {
				fetchWant(t, fmt.Sprint(p.URL, "/", i), fmt.Sprintf("a /%d #%d", i, 4+i))
			}
		})
	}
}

func TestPurgeDuringTheDrainLasts(t *testing.T) {
	r := newRestartable(t)
	r.save()
	p := r.start()
	slow := fetchLater(p.URL + "/hold")
	<-r.site.held
	p.Signal(syscall.SIGTERM)
	p.WaitFor("draining")
	fetchAdmin(t, p, "POST /v1/purge", `{"url": "/1"}`, 200, `{"purged":1}`)
	fetchAdmin(t, p, "POST /v1/purge", `{"url": "/hold"}`, 200, "purged")
	r.site.release()
	<-slow
	p.Wait()

	p = r.start()
	fetchWant(t, p.URL+"/1", "a /1 #5")
	fetchWant(t, p.URL+"/hold", "a /hold #6")
	fetchWant(t, p.URL+"/2", "a /2 #2")
}

func TestDamagedOrForeignSnapshotIsSetAside(t *testing.T) {
	r := newRestartable(t)
	r.save()
	good := writtenText(r.file)
	middle := len(good) / 2
	for name, content := range map[string]string{
		"empty":       "",
		"foreign":     "someone's notes\n",
		"truncated":   good[:len(good)-1],
		"one bit off": good[:middle] + string([]byte{good[middle] ^ 1}) + good[middle+1:],
	} {
		writeText(t, r.file, content)
		p := r.start()
		aside := p.WaitFor(`"level":"warn".*set aside.*"moved_to":"([^"]+)"`)[1]
		if objects := p.Metric("scion_cache_objects"); objects != 0 || writtenText(aside) != content || fetch(t, p.URL+"/1").hit() {
			t.Errorf("%s: %.0f objects were loaded, or %s is not the file", name, objects, aside)
		}
		r.stop(p)
	}
}

func TestSnapshotOfAnotherOriginServesNothing(t *testing.T) {
	r := newRestartable(t)
	r.save()
	fetchWant(t, r.start("--origin", siteStart(t, "b").URL).URL+"/1", "b /1 #1")
}

func TestFailedStartLeavesTheSnapshotUsable(t *testing.T) {
	r := newRestartable(t)
	r.save()
	for _, args := range [][]string{{"--listen", r.site.addr()}, {"--admin-listen", r.site.addr()}, {"--model", r.file + ".missing"}} {
		if got := testbin.RunCommand(t, r.command(args...)); got.Code == 0 {
			t.Errorf("%v: %+v", args, got)
		}
		r.wantFiles("cache.snapshot")
	}
	p := r.start()
	fetchWant(t, p.URL+"/1", "a /1 #1")
	if got := testbin.RunCommand(t, r.command()); got.Code == 0 || !strings.Contains(got.Stderr, "in use by another") {
		t.Errorf("a second proxy on the same file: %+v", got)
	}
}

func TestFullDiskLeavesNoSnapshot(t *testing.T) {
	r := newRestartable(t)
	r.save()
	// A limit of no bytes on files fails writes as a full disk does.
	proxy := r.command()
	limited := exec.Command("sh", append([]string{"-c", `ulimit -f 0 && exec "$@"`, "sh"}, proxy.Args...)...)
	limited.Env = proxy.Env
	p := testbin.StartProxyCommand(t, limited)
	fetchWant(t, p.URL+"/1", "a /1 #1")
	if code := p.Stop(); code != 1 || !strings.Contains(p.Stderr(), "snapshot was not saved") {
		t.Errorf("exit %d", code)
	}
	r.wantFiles()
}
