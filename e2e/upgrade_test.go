package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// lineage is a proxy and the processes that replace it. They share one log,
// which is a file because it must outlast the first.
type lineage struct {
	t *testing.T
	// program is what an upgrade starts.
	program, log, config string
	url, admin           string
}

var lineageReady = regexp.MustCompile(`"msg":"ready","url":"([^"]+)","admin_url":"([^"]+)".*"pid":(\d+)`)

func lineageStart(t *testing.T, settings string, env ...string) *lineage {
	dir := t.TempDir()
	l := &lineage{t: t, program: dir + "/scion-proxy", log: dir + "/log", config: writeText(t, dir+"/config.yaml", settings)}
	l.install(`exec "$REAL" "$@"`)
	log, err := os.OpenFile(l.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := testbin.ProxyCommand(t, "--config", l.config)
	cmd.Args[0], cmd.Stderr = l.program, log
	cmd.Env = append(cmd.Env, append(env, "REAL="+cmd.Path)...)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { _ = cmd.Wait() }() // The log says how it ended.
	t.Cleanup(l.cleanUp)
	l.await(`"msg":"ready"`, 1)
	ready := lineageReady.FindStringSubmatch(writtenText(l.log))
	l.url, l.admin = ready[1], ready[2]
	return l
}

// install replaces the program with a script, in which $REAL is the binary.
func (l *lineage) install(script string) {
	text := "#!/usr/bin/env bash\n" + strings.ReplaceAll(script, `exec "$REAL"`, `exec -a "$0" "$REAL"`) + "\n"
	// A fork while the file is open for writing would make it "text file busy".
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if err := os.Chmod(writeText(l.t, l.program, text), 0o700); err != nil {
		l.t.Fatal(err)
	}
}

func (l *lineage) count(text string) int { return strings.Count(writtenText(l.log), text) }

func (l *lineage) await(text string, times int) {
	l.t.Helper()
	testbin.Eventually(l.t, fmt.Sprintf("the log has %s %d times", text, times), func() bool { return l.count(text) >= times })
}

// pid is that of the newest process.
func (l *lineage) pid() int {
	all := lineageReady.FindAllStringSubmatch(writtenText(l.log), -1)
	if len(all) == 0 {
		l.t.Fatalf("no process became ready:\n%s", writtenText(l.log))
	}
	pid, _ := strconv.Atoi(all[len(all)-1][3])
	return pid
}

func (l *lineage) signal(sig syscall.Signal) {
	if err := syscall.Kill(l.pid(), sig); err != nil {
		l.t.Fatal(err)
	}
}

func (l *lineage) upgrade() {
	l.t.Helper()
	n := l.count(`"msg":"upgraded"`) + 1
	l.signal(syscall.SIGUSR2)
	l.await(`"msg":"upgraded"`, n)
	l.await(`"msg":"ready"`, n+1)
}

// stop ends the newest process, which ends the one before it.
func (l *lineage) stop() {
	if l.count(`"msg":"stopped"`) == 0 {
		l.signal(syscall.SIGTERM)
		l.await(`"msg":"stopped"`, 1)
	}
}

func (l *lineage) cleanUp() {
	l.stop()
	if log := writtenText(l.log); l.t.Failed() || strings.Contains(log, "DATA RACE") {
		l.t.Errorf("the log:\n%s", log[max(0, len(log)-8<<10):])
	}
}

func (l *lineage) purge(client *http.Client, path string) error {
	resp, err := client.Post(l.admin+"/v1/purge", "application/json", strings.NewReader(`{"url": "`+path+`"}`))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if answer, _ := io.ReadAll(resp.Body); resp.StatusCode != http.StatusOK {
		return fmt.Errorf("a purge got %s: %s", resp.Status, answer)
	}
	return nil
}

// lineageVersion is the number of the fetch that a site's body came from.
func lineageVersion(f fetched) int64 {
	n, _ := strconv.ParseInt(f.text[strings.LastIndex(f.text, "#")+1:], 10, 64)
	return n
}

func TestTwentyUpgradesUnderLoadFailNoRequestAndLoseNoPurge(t *testing.T) {
	s, pair, secure := siteStart(t, "a"), pkiIssue(t, "a.test"), testbin.FreeAddr(t)
	cert, key := pair.write(t, t.TempDir())
	socket := filepath.Join(listenersShortDir(t), "s")
	l := lineageStart(t, fmt.Sprintf(`origin: %s
snapshot: snapshot
disk: {path: disk, capacity: 16MiB}
listeners: [{listen: "%s", tls: {certificates: [{cert: %s, key: %s}]}}, {listen: "unix:%s"}]
`, s.URL, secure, cert, key, socket))
	fetchWant(t, l.url+"/kept", "a /kept #1")

	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	var rounds atomic.Int64
	repeat := func(round func() error) {
		clients.Go(func() {
			for ctx.Err() == nil {
				if err := round(); err != nil {
					t.Error(err)
					stop()
				}
				rounds.Add(1)
			}
		})
	}
	keeping := func() *http.Client { return &http.Client{Transport: pkiTransport(t, false, pair)} }
	closing := func(http2 bool) *http.Client {
		transport := pkiTransport(t, http2, pair)
		transport.DisableKeepAlives = true
		return &http.Client{Transport: transport}
	}
	get := func(client *http.Client, request string) (fetched, error) {
		f, err := fetchWith(client, request)
		if err == nil && f.StatusCode != http.StatusOK {
			err = fmt.Errorf("%s: %s", request, f.Status)
		}
		return f, err
	}
	for client, url := range map[*http.Client]string{
		closing(false): l.url + "/kept", listenersUnixClient(socket): "http://localhost/kept",
		closing(false): "https://" + secure, {Transport: pkiTransport(t, true, pair)}: "https://" + secure,
	} {
		repeat(func() error {
			f, err := get(client, url)
			if err == nil && strings.HasSuffix(url, "/kept") && f.text != "a /kept #1" {
				err = fmt.Errorf("the cache was lost: %s", f.text)
			}
			return err
		})
	}
	// A kept connection stays with the old process while a new one reaches the
	// new, so these remove an entry through one and look for it through the other.
	for i, pair := range [][2]*http.Client{{keeping(), closing(false)}, {closing(false), keeping()}} {
		remover, reader := pair[0], pair[1]
		for _, method := range []string{"purge", "POST"} {
			path := fmt.Sprint("/", method, i)
			repeat(func() (err error) {
				before := s.fetches.Load()
				if method == "purge" {
					err = l.purge(remover, path)
				} else {
					_, err = get(remover, "POST "+l.url+path)
				}
				if err != nil {
					return err
				}
				f, err := get(reader, l.url+path)
				if err == nil && lineageVersion(f) <= before {
					err = fmt.Errorf("%s outlived a %s that came after fetch %d", f.text, method, before)
				}
				return err
			})
		}
	}

	for n := 0; n < 20 && !t.Failed(); n++ {
		before := rounds.Load()
		testbin.Eventually(t, "more requests are answered", func() bool { return rounds.Load() > before+20 || t.Failed() })
		l.upgrade()
	}
	stop()
	clients.Wait()
	l.stop()
	if n := l.count(`"msg":"retired"`); n != 20 || l.count(`"msg":"snapshot saved"`) != 1 || l.count(`"level":"error"`) > 0 {
		t.Errorf("%d processes retired, and only the last should have saved", n)
	}
	t.Logf("%d rounds", rounds.Load())
}

func TestOldProcessFinishesItsRequests(t *testing.T) {
	s := siteStart(t, "a")
	l := lineageStart(t, "origin: "+s.URL+"\nsnapshot: snapshot\nshutdown: {timeout: 1ms}\n")
	download, upload := fetchLater(l.url+"/hold/download"), fetchLater("POST "+l.url+"/hold/upload")
	<-s.held
	<-s.held
	l.upgrade()
	// An answer that the upload is about to outdate, stored by the new process.
	fetchWant(t, l.url+"/hold/upload", "a /hold/upload #3", "X-Hold: no")
	if !fetch(t, l.url+"/hold/upload").hit() || l.count("retired") > 0 {
		t.Fatal("the new process does not cache, or the old one has gone")
	}
	s.release()
	if first, second := <-download, <-upload; !strings.HasPrefix(first, "a /hold/download") || !strings.HasPrefix(second, "a /hold/upload") {
		t.Errorf("the old process answered %q and %q", first, second)
	}
	fetchWant(t, l.url+"/hold/upload", "a /hold/upload #4")
	l.await(`"msg":"retired"`, 1)

	// The lock has come along, and a stop saves as usual.
	if got := testbin.RunCommand(t, testbin.ProxyCommand(t, "--config", l.config)); !strings.Contains(got.Stderr, "in use by another") {
		t.Errorf("a second proxy on the snapshot: %+v", got)
	}
	l.stop()
	fetchWant(t, testbin.StartProxy(t, "--config", l.config).URL+"/hold/upload", "a /hold/upload #4")
}

func TestNextUpgradeEndsAProcessThatIsStillBusy(t *testing.T) {
	s := siteStart(t, "a")
	l := lineageStart(t, "origin: "+s.URL+"\nshutdown: {timeout: 1ms}\n")
	endless := fetchLater(l.url + "/hold")
	<-s.held
	l.upgrade()
	l.upgrade()
	s.release()
	<-endless
	if l.count("closing the connections that are still busy") == 0 {
		t.Error("the first process was not cut short")
	}
}

func TestOldProcessGoesOnIfTheNewCannotStart(t *testing.T) {
	s, socket := siteStart(t, "a"), filepath.Join(listenersShortDir(t), "s")
	settings := "origin: " + s.URL + "\nsnapshot: snapshot\nlisteners:\n- listen: unix:" + socket + "\n"
	l := lineageStart(t, settings)
	fetchWant(t, l.url+"/kept", "a /kept #1")
	for i, breakIt := range []func(){
		func() { writeText(t, l.config, settings+"capacity: plenty\n") },
		func() { writeText(t, l.config, settings+"- listen: "+s.addr()+"\n") },
		func() { l.install("exit 3") },
		func() { os.Remove(l.program) },
	} {
		breakIt()
		l.signal(syscall.SIGUSR2)
		l.await("upgrade failed; this process goes on", i+1)
		if f, err := fetchWith(listenersUnixClient(socket), "http://localhost/kept"); err != nil || f.text != "a /kept #1" {
			t.Fatalf("after failure %d: %q, %v", i+1, f.text, err)
		}
	}
	if metrics := fetch(t, l.admin+"/metrics").text; !strings.Contains(metrics, "scion_upgrades_failed_total 4") {
		t.Error("the failures are not counted")
	}

	// An upgrade also applies what a reload cannot.
	added := testbin.FreeAddr(t)
	l.install(`exec "$REAL" "$@"`)
	writeText(t, l.config, settings+"- listen: "+added+"\n")
	l.upgrade()
	fetchWant(t, "http://"+added+"/kept", "a /kept #1")
}

func TestUpgradeTellsSystemdTheNewMainProcess(t *testing.T) {
	socket := filepath.Join(listenersShortDir(t), "notify")
	notify, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer notify.Close()
	l := lineageStart(t, "origin: "+siteStart(t, "a").URL+"\n", "NOTIFY_SOCKET="+socket)
	l.upgrade()
	l.await(`"msg":"retired"`, 1)
	l.stop()
	_ = notify.SetReadDeadline(time.Now().Add(time.Minute)) // The read reports a failure.
	for _, want := range []string{"READY=1", fmt.Sprint("MAINPID=", l.pid()), "STOPPING=1"} {
		message := make([]byte, 256)
		if n, _, err := notify.ReadFrom(message); err != nil || string(message[:n]) != want {
			t.Fatalf("systemd would hear %q, %v; want %s", message[:n], err, want)
		}
	}
}

// The script runs against a stand-in for systemctl, which reads the main process from the log.
func TestPackageUpgradesInPlace(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the script reads /proc")
	}
	l, bin := lineageStart(t, "origin: "+siteStart(t, "a").URL+"\n"), t.TempDir()
	systemctl := writeText(t, bin+"/systemctl", "#!/bin/sh\n[ $1 != show ] || sed -n 's/.*\"pid\":\\([0-9]*\\).*/\\1/p' \"$LOG\" | tail -n 1\n")
	if err := os.Chmod(systemctl, 0o700); err != nil {
		t.Fatal(err)
	}
	old := l.pid()
	script := deployRead(t, "deploy/package/postinst", "/run/systemd/system", bin, "deb-systemd-invoke", "echo", "sleep 1", "sleep 0.5")
	cmd := exec.Command("sh", "-c", script, "postinst", "configure")
	cmd.Env = []string{"PATH=" + bin + ":/usr/bin:/bin", "LOG=" + l.log}
	if out := deployMust(t, cmd); out != "" || l.pid() == old {
		t.Errorf("process %d still serves, and the script printed %q", old, out)
	}
}

func TestUpgradeHandsOverTheDisk(t *testing.T) {
	for name, more := range map[string]string{"alone": "", "with memory": "snapshot: snapshot\n"} {
		t.Run(name, func(t *testing.T) {
			s := siteStart(t, "a")
			const settings = "origin: %s\ndisk: {path: %s, capacity: 16MiB}\n%s"
			l := lineageStart(t, fmt.Sprintf(settings, s.URL, "disk", more))
			fetchWant(t, l.url+"/kept", "a /kept #1")
			fetchWant(t, l.url+"/hold", "a /hold #2", "X-Hold: no")
			upload := fetchLater("POST " + l.url + "/hold")
			<-s.held

			// This new process fails only after the old one has closed its disk.
			writeText(t, l.config, fmt.Sprintf(settings, s.URL, "config.yaml", more))
			l.signal(syscall.SIGUSR2)
			l.await("upgrade failed", 1)
			if l.count("opened the disk") != 2 {
				t.Error("the old process did not open its disk again")
			}

			writeText(t, l.config, fmt.Sprintf(settings, s.URL, "disk", more))
			l.upgrade()
			fetchWant(t, l.url+"/kept", "a /kept #1")
			s.release()
			<-upload
			l.stop()

			// Only the disk is left, and it knows of the old process's invalidation.
			writeText(t, l.config, fmt.Sprintf(settings, s.URL, "disk", ""))
			p := testbin.StartProxy(t, "--config", l.config)
			fetchWant(t, p.URL+"/kept", "a /kept #1")
			fetchWant(t, p.URL+"/hold", "a /hold #4")
		})
	}
}
