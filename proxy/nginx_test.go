package proxy_test

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const nginxConfig = `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	default_type text/plain;
	gzip on; gzip_types text/plain; gzip_vary on; gzip_proxied any;
	server { listen %s; root www; expires 60s; }
}
`

// startNginx makes nginx the origin, serving the files from the folder it returns.
func startNginx(s *scenario.S, files map[string]string) (www string) {
	nginx, dir := testenv.Program(s, "nginx"), s.TempDir()
	www = filepath.Join(dir, "www")
	s.Must(os.Mkdir(www, 0o755))
	for name, content := range files {
		s.Must(os.WriteFile(filepath.Join(www, name), []byte(content), 0o644))
	}
	addr := testbin.FreeAddr(s)
	s.Must(os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, addr), 0o644))
	cmd := exec.Command(nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Stderr = s.Output()
	s.Must(cmd.Start())
	s.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	s.Eventually("nginx listens", func() bool {
		// It writes this file once it has its socket.
		_, err := os.Stat(filepath.Join(dir, "nginx.pid"))
		return err == nil
	})
	s.Config.Origin = "http://" + addr
	// nginx dates its responses by the real clock.
	s.Advance(time.Since(scenario.Epoch))
	return www
}

// download is what curl saved.
type download struct {
	*http.Response
	body string
}

func curl(s *scenario.S, file, target string, args ...string) download {
	s.Helper()
	args = append([]string{"-q", "-sS", "--noproxy", "*", "--max-time", "20", "-D", "-", "-o", file, "http://" + s.Addr() + target}, args...)
	cmd := exec.Command(testenv.Program(s, "curl"), args...)
	cmd.Stderr = s.Output()
	head, err := cmd.Output()
	s.Must(err)
	resp, err := http.ReadResponse(bufio.NewReader(strings.NewReader(string(head))), nil)
	s.Must(err)
	// curl writes no file for a response without a body.
	body, _ := os.ReadFile(file)
	return download{resp, string(body)}
}

func TestNginxAsOriginAndCurlAsClient(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		text, video, huge := strings.Repeat("some text\n", 5000), noise(300*kib), noise(6*mib)
		s.Config.Capacity, s.Config.Policy = 2*mib, "lru"
		www := startNginx(s, map[string]string{"a.txt": text, "video": video, "resumed": video, "huge": huge})
		file := filepath.Join(s.TempDir(), "download")
		resume := func(target, have string, args ...string) download {
			s.Helper()
			s.Must(os.WriteFile(file, []byte(have), 0o644))
			return curl(s, file, target, args...)
		}
		get := func(target string, args ...string) download { return resume(target, "", args...) }
		want := func(got download, status int, cacheStatus, encoding, body string) download {
			s.Helper()
			if got.StatusCode != status || !strings.Contains(got.Header.Get("Cache-Status"), cacheStatus) ||
				got.Header.Get("Content-Encoding") != encoding || got.body != body {
				s.Fatalf("got %d with %d bytes and %v\nwant %d, %q, encoding %q and %d bytes",
					got.StatusCode, len(got.body), got.Header, status, cacheStatus, encoding, len(body))
			}
			return got
		}

		for _, cacheStatus := range []string{"fwd=", "hit"} {
			want(get("/a.txt", "--compressed"), 200, cacheStatus, "gzip", text)
			want(get("/a.txt"), 200, cacheStatus, "", text)
			want(get("/video", "-r", "1000-"), 206, cacheStatus, "", video[1000:])
			want(resume("/resumed", video[:70_000], "-C", "-"), 206, cacheStatus, "", video)
			want(get("/huge"), 200, "fwd=", "", huge)
			want(resume("/huge", huge[:5*mib], "-C", "-"), 206, "fwd=", "", huge)
			want(resume("/huge", huge[:10], "-C", "-"), 206, "fwd=", "", huge)
		}

		stored := get("/a.txt").Header
		want(get("/a.txt", "-H", "If-None-Match: "+stored.Get("Etag")), 304, "hit", "", "")
		want(get("/a.txt", "-z", stored.Get("Last-Modified")), 304, "hit", "", "")
		want(get("/a.txt", "-r", "-10", "-H", "If-Range: "+stored.Get("Etag")), 206, "hit", "", text[len(text)-10:])

		// nginx weakens the tag of what it compresses, but not in its 304.
		s.Advance(2 * expiry)
		want(get("/a.txt", "--compressed"), 200, "fwd-status=304", "gzip", text)
		want(get("/a.txt"), 200, "fwd-status=304", "", text)
		s.Must(os.WriteFile(filepath.Join(www, "a.txt"), []byte("changed"), 0o644))
		s.Advance(2 * expiry)
		want(get("/a.txt"), 200, "fwd=stale", "", "changed")
	})
}
