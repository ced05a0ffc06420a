// Package testbin lets tests run the project's real programs: it builds each
// once per test run, starts it on free loopback ports and stops it afterwards.
package testbin

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

var (
	binDir string
	mu     sync.Mutex
	builds = map[string]func() error{}
)

// Main runs a package's tests and removes the programs they built. Call it
// from TestMain.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "scion-testbin-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	os.RemoveAll(binDir)
	os.Exit(code)
}

// Path returns the built program of cmd/NAME. It has the race detector if the
// test does.
func Path(t testing.TB, name string) string {
	t.Helper()
	if binDir == "" {
		t.Fatal("TestMain must call testbin.Main")
	}
	root, path := testenv.Root(t), filepath.Join(binDir, name)
	mu.Lock()
	if builds[name] == nil {
		builds[name] = sync.OnceValue(func() error { return build(root, name, path) })
	}
	built := builds[name]
	mu.Unlock()
	if err := built(); err != nil {
		t.Fatal(err)
	}
	return path
}

// Race reports whether the test and its programs have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func build(root, name, path string) error {
	if err := dependOnSources(root); err != nil {
		return err
	}
	// Debugging symbols are half of the linker's time.
	args := []string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", path}
	if Race() {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, "./cmd/"+name)...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", name, err, out)
	}
	return nil
}

// dependOnSources opens every source folder. "go test" notes the folders that
// a test reads, and would otherwise replay an old result for a changed program.
func dependOnSources(root string) error {
	for _, dir := range []string{"cmd", "internal", "policy", "proxy", "selector"} {
		err := filepath.WalkDir(filepath.Join(root, dir), func(string, fs.DirEntry, error) error { return nil })
		if err != nil {
			return err
		}
	}
	return nil
}

// Command prepares one of the project's programs. The SCION_* variables of
// whoever runs the tests do not reach it.
func Command(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Path(t, name), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SCION_") })
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	return cmd
}
