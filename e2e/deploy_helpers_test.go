package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const (
	deployToken   = "0123456789abcdef0123456789abcdef"
	deployClients = 4
)

var deployClient = &http.Client{
	Timeout:   2 * time.Minute,
	Transport: &http.Transport{MaxIdleConnsPerHost: deployClients},
}

func deployPath(t *testing.T, name string) string {
	t.Helper()
	return filepath.Join(testenv.Root(t), filepath.FromSlash(name))
}

// deployRead returns a file of the repository, with each old string of the
// pairs replaced by the new one. An old string that is absent fails the test,
// so no address of an example can survive unnoticed.
func deployRead(t *testing.T, name string, oldNew ...string) string {
	t.Helper()
	content, err := os.ReadFile(deployPath(t, name))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(string(content), oldNew[i]) {
			t.Fatalf("%s no longer holds %q", name, oldNew[i])
		}
	}
	return strings.NewReplacer(oldNew...).Replace(string(content))
}

func deployTemp(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// deployMust runs a command that has to succeed, and returns both its outputs.
func deployMust(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	result := testbin.RunCommand(t, cmd)
	if result.Code != 0 {
		t.Fatalf("%s exited with %d:\n%s%s", cmd, result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout + result.Stderr
}

// deployTool runs an installed program that has to succeed.
func deployTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	return deployMust(t, exec.Command(testenv.Program(t, name), args...))
}

// deployFetch reads a whole 200 response and reports whether it was a hit.
func deployFetch(url string) (hit bool, err error) {
	resp, err := deployClient.Get(url)
	if err != nil {
		return false, err
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return false, err
	}
	if resp.StatusCode != http.StatusOK {
		return false, fmt.Errorf("%s: %s", url, resp.Status)
	}
	status := resp.Header.Get("Cache-Status")
	return strings.HasPrefix(status, "scion; hit") || strings.Contains(status, "collapsed"), nil
}

func deployGet(t *testing.T, url string) (hit bool) {
	t.Helper()
	hit, err := deployFetch(url)
	if err != nil {
		t.Fatal(err)
	}
	return hit
}

// deployLoad requests each path, from several clients, and returns the hit ratio.
func deployLoad(t *testing.T, site string, paths []string) float64 {
	t.Helper()
	var next, hits atomic.Int64
	var clients sync.WaitGroup
	for range deployClients {
		clients.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(paths)); i = next.Add(1) - 1 {
				hit, err := deployFetch(site + paths[i])
				if err != nil {
					t.Error(err)
					return
				}
				if hit {
					hits.Add(1)
				}
			}
		})
	}
	clients.Wait()
	return float64(hits.Load()) / float64(len(paths))
}

// deployZipf returns seeded requests for the origin's objects, of 1 to 16 KiB.
func deployZipf(requests int, objects uint64) []string {
	popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.05, 10, objects-1)
	paths := make([]string, requests)
	for i := range paths {
		id := popularity.Uint64()
		paths[i] = fmt.Sprintf("/obj/%d?size=%d", id, (1+id*7%16)<<10)
	}
	return paths
}
