package e2e

import (
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"debug/macho"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const (
	packageScript  = "deploy/package/build.sh"
	packageVersion = "1.2.3-rc.4"
	packageHost    = runtime.GOOS + "/" + runtime.GOARCH
)

var packagePrograms = []string{"scion-proxy", "origin", "replayer"}

// packageTargets returns what SCION_TEST_PACKAGES asks to be built.
func packageTargets(t *testing.T) []string {
	t.Helper()
	switch os.Getenv("SCION_TEST_PACKAGES") {
	case "":
		t.Skip("compiles everything again; set SCION_TEST_PACKAGES to 1 for this machine's target, or to all")
	case "all":
		return []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64"}
	}
	return []string{packageHost}
}

// packageRun runs a command that may compile for longer than testbin waits.
func packageRun(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestPackages(t *testing.T) {
	targets, out := packageTargets(t), filepath.Join(t.TempDir(), "with space")
	packageRun(t, t.TempDir(), nil, deployPath(t, packageScript), append([]string{"--out", out, "--version", "v" + packageVersion}, targets...)...)
	sums := string(packageFile(t, out, "SHA256SUMS"))
	listed := func(t *testing.T, name string) string {
		if !strings.Contains(sums, fmt.Sprintf("%x  %s\n", sha256.Sum256(packageFile(t, out, name)), name)) {
			t.Errorf("SHA256SUMS has no right line for %s", name)
		}
		return filepath.Join(out, name)
	}

	for _, target := range targets {
		system, arch, _ := strings.Cut(target, "/")
		t.Run(system+"_"+arch+".tar.gz", func(t *testing.T) {
			name, dir := fmt.Sprintf("scion-proxy_%s_%s_%s", packageVersion, system, arch), t.TempDir()
			deployTool(t, "tar", "-xzf", listed(t, name+".tar.gz"), "-C", dir)
			dir = filepath.Join(dir, name)
			for _, program := range packagePrograms {
				packageCheckBinary(t, filepath.Join(dir, program), system, arch)
			}
			packageCheckCompletions(t, dir+"/completions/bash", dir+"/completions/zsh", dir+"/completions/fish")
			packageCheckLinks(t, dir)
			if !strings.Contains(string(packageFile(t, dir, "THIRD_PARTY_LICENSES")), "Uber Technologies") {
				t.Error("the licence of zap is missing")
			}
			if target == packageHost {
				packageCheckVersion(t, dir)
			}
		})
		if system != "linux" {
			continue
		}
		t.Run(arch+".deb", func(t *testing.T) {
			deb := listed(t, fmt.Sprintf("scion-proxy_%s_%s.deb", packageVersion, arch))
			want := "Version: 1.2.3~rc.4\nArchitecture: " + arch + "\n"
			if got := deployTool(t, "dpkg-deb", "--field", deb, "Version", "Architecture"); got != want {
				t.Errorf("the control file has %q, want %q", got, want)
			}
			if target == packageHost {
				packageInstallDeb(t, deb)
			}
		})
	}
}

// packageInstallDeb has dpkg install, upgrade and purge under a root of the test's own.
func packageInstallDeb(t *testing.T, deb string) {
	root := t.TempDir()
	for _, dir := range []string{"var/lib/dpkg", "var/lib/private/scion-proxy"} {
		if err := os.MkdirAll(filepath.Join(root, dir), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	dpkg := func(args ...string) {
		private := []string{"--root", root, "--log", root + "/dpkg.log", "--force-not-root", "--force-script-chrootless", "--force-bad-path",
			"--path-include", "*"}
		deployTool(t, "dpkg", append(private, args...)...)
	}
	dpkg("--install", deb)
	packageCheckVersion(t, root+"/usr/bin")
	packageCheckDemo(t, root+"/usr/bin")
	share := root + "/usr/share"
	packageCheckCompletions(t, share+"/bash-completion/completions", share+"/zsh/vendor-completions", share+"/fish/vendor_completions.d")
	packageFile(t, root, "usr/lib/systemd/system/scion-proxy.service")
	packageCheckLinks(t, share+"/doc/scion-proxy")

	config := root + "/etc/scion-proxy/config.yaml"
	edited := strings.Replace(string(packageFile(t, config)), "/var/lib/", root+"/var/lib/private/", 1)
	if err := os.WriteFile(config, []byte(edited), 0o644); err != nil {
		t.Fatal(err)
	}
	deployMust(t, exec.Command(root+"/usr/bin/scion-proxy", "check", "--config", config))
	dpkg("--install", deb)
	if string(packageFile(t, config)) != edited {
		t.Error("installing again overwrote the operator's settings")
	}

	dpkg("--purge", "scion-proxy")
	for _, path := range []string{config, root + "/usr/bin/scion-proxy", root + "/var/lib/private/scion-proxy"} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s is left after a purge", path)
		}
	}
}

// TestGoInstallFromAClone sees only what is committed.
func TestGoInstallFromAClone(t *testing.T) {
	packageTargets(t)
	if _, err := os.Stat(deployPath(t, ".git")); err != nil {
		t.Skip("needs a git repository to clone")
	}
	clone, bin := filepath.Join(t.TempDir(), "clone"), t.TempDir()
	deployTool(t, "git", "clone", "--quiet", "file://"+testenv.Root(t), clone)
	packageRun(t, clone, []string{"GOBIN=" + bin}, "go", "install", "./cmd/...")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	packageCheckDemo(t, bin)
}

// TestDockerfileBuildStepRuns needs no container engine: it runs the step on
// the files that .dockerignore lets in.
func TestDockerfileBuildStepRuns(t *testing.T) {
	packageTargets(t)
	context, out := t.TempDir(), t.TempDir()
	for _, allowed := range regexp.MustCompile(`(?m)^!(.+)$`).FindAllStringSubmatch(deployRead(t, ".dockerignore"), -1) {
		deployTool(t, "cp", "-R", deployPath(t, allowed[1]), context)
	}
	step := regexp.MustCompile(`(?m)^RUN (.*go build.*)$`).FindStringSubmatch(deployRead(t, "deploy/docker/Dockerfile", "/out/bin", out))[1]
	packageRun(t, context, []string{"VERSION=" + packageVersion}, "sh", "-c", step)
	packageCheckBinary(t, filepath.Join(out, "scion-proxy"), runtime.GOOS, runtime.GOARCH)
	packageCheckVersion(t, out)
}

func TestPackageScriptRefusesBadUsage(t *testing.T) {
	bash := testenv.Program(t, "bash")
	for args, want := range map[string]string{
		"linux/amd46":     "choose from linux/amd64",
		"--version 1.2;x": "is not like 1.2.0",
		"--version":       "needs a value",
		"--output x":      "unknown flag --output",
	} {
		out := filepath.Join(t.TempDir(), "dist")
		result := testbin.RunCommand(t, exec.Command(bash, append([]string{deployPath(t, packageScript), "--out", out}, strings.Fields(args)...)...))
		if _, err := os.Stat(out); result.Code != 2 || !strings.Contains(result.Stderr, want) || err == nil {
			t.Errorf("%s: %+v, want exit code 2, %q and no folder", args, result, want)
		}
	}
}

func packageCheckBinary(t *testing.T, path, system, arch string) {
	t.Helper()
	info, err := buildinfo.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for key, value := range map[string]string{"GOOS": system, "GOARCH": arch, "CGO_ENABLED": "0"} {
		if !slices.Contains(info.Settings, debug.BuildSetting{Key: key, Value: value}) {
			t.Errorf("%s was not built with %s=%s", path, key, value)
		}
	}
	if system == "darwin" {
		file, err := macho.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		file.Close()
		return
	}
	file, err := elf.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("%s is linked dynamically", path)
	}
}

// packageCheckLinks follows every link of the manual to a file.
func packageCheckLinks(t *testing.T, dir string) {
	t.Helper()
	pages, _ := filepath.Glob(dir + "/*/*.md")
	links := 0
	for _, page := range append(pages, dir+"/README.md") {
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllSubmatch(packageFile(t, page), -1) {
			links++
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1]))); err != nil {
				t.Errorf("%s has a dead link: %v", page, err)
			}
		}
	}
	if links < 50 {
		t.Errorf("the manual has only %d links left", links)
	}
}

func packageCheckVersion(t *testing.T, bin string) {
	t.Helper()
	for _, program := range packagePrograms {
		if out := deployMust(t, exec.Command(filepath.Join(bin, program), "--version")); !strings.Contains(out, packageVersion) {
			t.Errorf("%s --version prints %q", program, out)
		}
	}
}

func packageCheckCompletions(t *testing.T, bash, zsh, fish string) {
	t.Helper()
	for _, program := range packagePrograms {
		deployTool(t, "bash", "-c", `source "$1" && complete -p "$2"`, "bash", filepath.Join(bash, program), program)
		if !strings.HasPrefix(string(packageFile(t, zsh, "_"+program)), "#compdef "+program) {
			t.Errorf("zsh would not load the completions of %s", program)
		}
		if !strings.Contains(string(packageFile(t, fish, program+".fish")), "complete -c "+program) {
			t.Errorf("fish has no completions for %s", program)
		}
	}
}

// packageCheckDemo runs the demo in an empty folder, with nothing else on the PATH.
func packageCheckDemo(t *testing.T, bin string) {
	t.Helper()
	cmd := exec.Command(filepath.Join(bin, "scion-proxy"), "demo")
	cmd.Dir, cmd.Env = t.TempDir(), []string{"PATH=" + bin}
	if out := deployMust(t, cmd); !strings.Contains(out, "adaptive") {
		t.Errorf("the demo printed:\n%s", out)
	}
	for _, program := range packagePrograms {
		deployMust(t, exec.Command(filepath.Join(bin, program), "--help"))
	}
}

func packageFile(t *testing.T, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}
