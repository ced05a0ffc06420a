package e2e

import (
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dustin/go-humanize"
	"gopkg.in/yaml.v3"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const deployUnit = "deploy/systemd/scion-proxy.service"

func TestSystemdAcceptsTheUnit(t *testing.T) {
	testenv.Program(t, "systemd-analyze")
	unit := deployTemp(t, "scion-proxy.service", deployRead(t, deployUnit, "/usr/bin/scion-proxy", testbin.Path(t, "scion-proxy")))
	// A misspelt setting is only a warning.
	if out := deployTool(t, "systemd-analyze", "verify", unit); strings.Contains(out, "scion-proxy") {
		t.Errorf("systemd-analyze verify: %s", out)
	}
	// The threshold is an exposure of 2.0 out of 10.
	deployTool(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
}

// TestUnitCommandsRun plays systemd's part: it runs the unit's own command
// lines and listens for the readiness that Type=notify waits for.
func TestUnitCommandsRun(t *testing.T) {
	origin := testbin.StartOrigin(t)
	state := t.TempDir()
	settings := deployRead(t, "deploy/systemd/config.yaml", "http://127.0.0.1:9000", origin.URL, "/var/lib/scion-proxy", state)
	config := deployTemp(t, "config.yaml", settings)
	unit := deployRead(t, deployUnit, "/etc/scion-proxy/config.yaml", config)
	commands := regexp.MustCompile(`(?m)^Exec(?:Start|Reload)=/usr/bin/scion-proxy (.*)$`).FindAllStringSubmatch(unit, -1)
	hangUp := regexp.MustCompile(`(?m)^ExecReload=/bin/sh -c '(.*)'$`).FindStringSubmatch(unit)
	if len(commands) != 2 || hangUp == nil {
		t.Fatalf("want a start, a check and a SIGHUP in:\n%s", unit)
	}
	start, check := strings.Fields(commands[0][1]), strings.Fields(commands[1][1])

	socket := filepath.Join(t.TempDir(), "notify")
	notify, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer notify.Close()
	cmd := testbin.ProxyCommand(t, start...)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+socket)
	proxy := testbin.StartProxyCommand(t, cmd)
	message := make([]byte, 256)
	if err := notify.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	if n, _, err := notify.ReadFrom(message); err != nil || !strings.Contains(string(message[:n]), "READY=1") {
		t.Fatalf("systemd would hear %q, %v", message[:n], err)
	}
	deployGet(t, proxy.URL+"/obj/1?size=10")

	setCapacity := func(capacity string) {
		if err := os.WriteFile(config, []byte(strings.Replace(settings, "256MiB", capacity, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	setCapacity("plenty")
	if testbin.Run(t, "scion-proxy", check...).Code == 0 {
		t.Error("a reload of a bad file would report success")
	}
	setCapacity("8MiB")
	deployMust(t, testbin.Command(t, "scion-proxy", check...))
	// With no PATH, as on a system that has nothing but the shell.
	reload := exec.Command("/bin/sh", "-c", hangUp[1])
	reload.Env = []string{"PATH=" + t.TempDir(), "MAINPID=" + strconv.Itoa(proxy.Pid())}
	deployMust(t, reload)
	testbin.Eventually(t, "the capacity changes", func() bool { return proxy.Metric("scion_cache_capacity_bytes") == 8<<20 })

	if code := proxy.Stop(); code != 0 {
		t.Errorf("stopping exits with %d", code)
	}
	if restarted := testbin.StartProxy(t, start...); restarted.Metric("scion_cache_objects") != 1 {
		t.Error("the cache did not survive a restart")
	}
}

func TestUnitRestartsAfterACrash(t *testing.T) {
	// SIGQUIT ends a Go program as a panic does.
	proxy := testbin.StartProxy(t, "--origin", siteStart(t, "a").URL)
	proxy.Signal(syscall.SIGQUIT)
	code, unit := proxy.Wait(), deployRead(t, deployUnit)
	exempt := regexp.MustCompile(`(?m)^(RestartPreventExitStatus|SuccessExitStatus)=.*\b` + strconv.Itoa(code) + `\b`)
	if code == 0 || exempt.MatchString(unit) || !strings.Contains(unit, "\nRestart=on-failure\n") {
		t.Errorf("the unit would not restart after exit code %d", code)
	}
}

func TestComposeAcceptsTheFile(t *testing.T) {
	deployTool(t, "docker-compose", "-f", deployPath(t, "deploy/docker/compose.yaml"), "config", "--quiet")
}

func TestComposeServicesRun(t *testing.T) {
	var compose struct {
		Services map[string]struct {
			Build       struct{ Target string }
			Command     []string
			Environment map[string]string
			MemLimit    string `yaml:"mem_limit"`
			Volumes     []string
		}
	}
	deployDecode(t, deployRead(t, "deploy/docker/compose.yaml",
		`":9000"`, "127.0.0.1:0",
		"/run/secrets/scion-admin-token", deployTemp(t, "token", deployToken+"\n"),
		"SCION_DISK_PATH: /var/cache/scion-proxy", "SCION_DISK_PATH: "+t.TempDir(),
		"/var/lib/scion-proxy/", t.TempDir()+"/"), &compose)
	dockerfile := deployRead(t, "deploy/docker/Dockerfile")
	for name, service := range compose.Services {
		if target := service.Build.Target; target != "" && !strings.Contains(dockerfile, "\nFROM base AS "+target+"\n") {
			t.Errorf("%s: the Dockerfile has no stage %s", name, target)
		}
		for _, volume := range service.Volumes {
			if source, _, _ := strings.Cut(volume, ":"); strings.HasPrefix(source, ".") {
				deployRead(t, "deploy/docker/"+source)
			}
		}
	}

	origin := testbin.StartOrigin(t, compose.Services["origin"].Command[1:]...)
	env := strings.Fields(regexp.MustCompile(`(?m)^ENV (SCION_.*)$`).FindStringSubmatch(dockerfile)[1])
	for name, value := range compose.Services["proxy"].Environment {
		env = append(env, name+"="+value)
	}
	proxy := deployStart(t, origin, env)
	deployCheckMemory(t, proxy, compose.Services["proxy"].MemLimit+"iB")
}

func TestDockerfileMatchesTheModule(t *testing.T) {
	dockerfile := deployRead(t, "deploy/docker/Dockerfile")
	release := regexp.MustCompile(`(?m)^go (\d+\.\d+)`).FindStringSubmatch(deployRead(t, "go.mod"))[1]
	if !strings.Contains(dockerfile, "\nFROM golang:"+release+" ") {
		t.Errorf("the image is not built with Go %s", release)
	}
	if !regexp.MustCompile(`(?m)^USER [1-9]\d*:[1-9]\d*$`).MatchString(dockerfile) {
		t.Error("the image needs a numeric user other than root, for runAsNonRoot")
	}
}

func TestKubernetesPodRuns(t *testing.T) {
	type probe struct {
		HTTPGet struct{ Path, Port string } `yaml:"httpGet"`
	}
	type port struct {
		Name   string
		Number int `yaml:"containerPort"`
	}
	var deployment struct {
		Spec struct {
			Template struct {
				Spec struct {
					Grace      int `yaml:"terminationGracePeriodSeconds"`
					Containers []struct {
						Args      []string
						Ports     []port
						Readiness probe `yaml:"readinessProbe"`
						Liveness  probe `yaml:"livenessProbe"`
						Resources struct{ Limits struct{ Memory string } }
					}
				}
			}
		}
	}
	var config struct {
		Listen   string
		Admin    struct{ Listen string }
		Shutdown struct{ Delay, Timeout time.Duration }
	}
	settings := deployRead(t, "deploy/kubernetes/config.yaml", "/run/secrets/scion-proxy/token", deployTemp(t, "token", deployToken))
	deployDecode(t, settings, &config)
	deployDecode(t, deployRead(t, "deploy/kubernetes/deployment.yaml", "/etc/scion-proxy/config.yaml", deployTemp(t, "config.yaml", settings)), &deployment)
	pod := deployment.Spec.Template.Spec
	container := pod.Containers[0]

	for name, listen := range map[string]string{"http": config.Listen, "admin": config.Admin.Listen} {
		if !slices.ContainsFunc(container.Ports, func(p port) bool { return p.Name == name && ":"+strconv.Itoa(p.Number) == listen }) {
			t.Errorf("the container has no port %s for %s", name, listen)
		}
	}
	if needed := config.Shutdown.Delay + config.Shutdown.Timeout; time.Duration(pod.Grace)*time.Second <= needed {
		t.Errorf("a pod is killed after %d s, but may drain for %v", pod.Grace, needed)
	}

	proxy := deployStart(t, testbin.StartOrigin(t), nil, container.Args...)
	deployCheckMemory(t, proxy, container.Resources.Limits.Memory+"B")
	proxy.Token = ""
	for _, p := range []probe{container.Readiness, container.Liveness} {
		if code, _ := proxy.Admin(http.MethodGet, p.HTTPGet.Path, ""); code != http.StatusOK || p.HTTPGet.Port != "admin" {
			t.Errorf("probe %+v gets status %d", p, code)
		}
	}
}

// deployStart has the binary check settings as they are shipped, and then runs
// them on the test's own addresses. They must set the token.
func deployStart(t *testing.T, origin *testbin.Origin, env []string, args ...string) *testbin.Proxy {
	t.Helper()
	withEnv := func(cmd *exec.Cmd) *exec.Cmd {
		cmd.Env = append(cmd.Env, env...)
		return cmd
	}
	if out := deployMust(t, withEnv(testbin.Command(t, "scion-proxy", append([]string{"check"}, args...)...))); strings.Contains(strings.ToLower(out), "warning") {
		t.Errorf("check: %s", out)
	}
	env = append(slices.Clone(env), "SCION_SHUTDOWN_DELAY=0s")
	proxy := testbin.StartProxyCommand(t, withEnv(testbin.ProxyCommand(t, append([]string{"--origin", origin.URL}, args...)...)))
	if code, _ := proxy.Admin(http.MethodGet, "/metrics", ""); code != http.StatusUnauthorized {
		t.Errorf("/metrics without the token has status %d", code)
	}
	proxy.Token = deployToken
	return proxy
}

func deployCheckMemory(t *testing.T, proxy *testbin.Proxy, limit string) {
	t.Helper()
	allowed, err := humanize.ParseBytes(limit)
	if err != nil {
		t.Fatal(err)
	}
	if needed := 1.25*proxy.Metric("scion_cache_capacity_bytes") + 64<<20; float64(allowed) < needed {
		t.Errorf("the memory limit is %s, but the proxy may use %s", limit, humanize.IBytes(uint64(needed)))
	}
}

func deployDecode(t *testing.T, text string, into any) {
	t.Helper()
	if err := yaml.Unmarshal([]byte(text), into); err != nil {
		t.Fatal(err)
	}
}
