// Package testenv finds what tests need from outside the repository, and
// skips them with the reason when it is absent.
package testenv

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}

// Traces returns the path of a file or folder among the reference traces,
// which are not distributed. SCION_TEST_TRACES names the folder that holds the
// suite's files, or the one above if that folder is called "suite". A relative
// name starts at the repository's root, since each test runs in its own folder.
func Traces(t testing.TB, elem ...string) string {
	t.Helper()
	dir := cmp.Or(os.Getenv("SCION_TEST_TRACES"), filepath.Join("..", "shared", "traces"))
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(Root(t), dir)
	}
	name := filepath.Join(elem...)
	path := filepath.Join(dir, name)
	if files, _ := filepath.Glob(filepath.Join(dir, "*.oracleGeneral*")); len(files) > 0 {
		if rest, inSuite := strings.CutPrefix(name, "suite"); inSuite {
			path = filepath.Join(dir, rest)
		} else if _, err := os.Stat(path); err != nil {
			path = filepath.Join(dir, "..", name)
		}
	}
	if _, err := os.Stat(path); err != nil {
		t.Skipf("needs the reference traces, which are not distributed (set SCION_TEST_TRACES): %v", err)
	}
	return path
}

// Program returns the path of an installed program such as nginx. Where
// SCION_TEST_REQUIRE_PROGRAMS is set, as in CI, a missing one fails the test.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("SCION_TEST_REQUIRE_PROGRAMS") != "" {
		t.Fatalf("%s is not installed", name)
	}
	t.Skipf("needs %s, which is not installed", name)
	return ""
}
