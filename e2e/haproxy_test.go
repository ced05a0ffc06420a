package e2e

import (
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const clusterNodeCapacity = 2 << 20

// cluster is deploy/haproxy's files at work: HAProxy and three proxies.
type cluster struct {
	url     string
	haproxy *testbin.Process
	nodes   []*testbin.Proxy
}

// clusterStart takes further replacements for haproxy.cfg.
func clusterStart(t *testing.T, originURL string, edits ...string) cluster {
	t.Helper()
	haproxy := testenv.Program(t, "haproxy")
	config := deployTemp(t, "node.yaml", deployRead(t, "deploy/haproxy/node.yaml",
		"http://192.0.2.20:8000", originURL,
		"192.0.2.10/32", "127.0.0.1/32",
		"/run/credentials/scion-proxy.service/admin-token", deployTemp(t, "token", deployToken),
		// HAProxy must be safe before nodes that believe every field, too.
		"trusted_fields:", "#trusted_fields:",
		"delay: 3s", "delay: 0s"))
	deployMust(t, testbin.Command(t, "scion-proxy", "check", "--config", config))

	var c cluster
	for id := 1; id <= 3; id++ {
		// A killed node is still dialled, so no other test may get its ports.
		node := testbin.StartProxy(t, "--config", config, "--capacity", strconv.Itoa(clusterNodeCapacity),
			"--listen", testbin.FreeAddr(t), "--admin-listen", testbin.FreeAddr(t))
		node.Token = deployToken
		c.nodes = append(c.nodes, node)
		_, adminPort, _ := net.SplitHostPort(node.AdminAddr)
		edits = append(edits,
			fmt.Sprintf("192.0.2.1%d:8080 id %[1]d port 8081", id),
			fmt.Sprintf("%s id %d port %s", node.Addr, id, adminPort))
	}
	front := testbin.FreeAddr(t)
	// A busy machine must not make a live node look dead. A dead one refuses at once.
	edits = append(edits, "timeout connect 1s", "timeout connect 1m", "timeout check 2s", "timeout check 1m")
	// The usual limit on open files is too low for the shipped maxconn.
	settings := deployRead(t, "deploy/haproxy/haproxy.cfg", append(edits, "bind :80", "bind "+front, "maxconn 8000", "maxconn 100")...)
	if strings.Contains(settings, "192.0.2.") {
		t.Fatalf("an example address is left in:\n%s", settings)
	}
	c.url = "http://" + front
	c.haproxy = testbin.Start(t, exec.Command(haproxy, "-db", "-f", deployTemp(t, "haproxy.cfg", settings)))
	testbin.Eventually(t, "HAProxy listens", func() bool {
		conn, err := net.Dial("tcp", front)
		if err == nil {
			conn.Close()
		}
		return err == nil || c.haproxy.Exited()
	})
	return c
}

func (c cluster) purge(t *testing.T, args ...string) testbin.Result {
	t.Helper()
	var admins []string
	for _, node := range c.nodes {
		admins = append(admins, node.AdminAddr)
	}
	common := []string{"purge", "--admin", strings.Join(admins, ","), "--token-file", deployTemp(t, "token", deployToken)}
	return testbin.Run(t, "scion-proxy", append(common, args...)...)
}

// clusterHotSet is small enough for any one node to hold.
func clusterHotSet() []string {
	paths := make([]string, 600)
	for i := range paths {
		paths[i] = fmt.Sprintf("/obj/%d?size=100", i)
	}
	return paths
}

func TestHAProxyAcceptsTheFile(t *testing.T) {
	if out := deployTool(t, "haproxy", "-c", "-f", deployPath(t, "deploy/haproxy/haproxy.cfg")); strings.Contains(out, "WARNING") {
		t.Error(out)
	}
}

func TestThreeNodesActAsOneCache(t *testing.T) {
	origin := testbin.StartOrigin(t)
	c := clusterStart(t, origin.URL)
	paths := deployZipf(8000, 5000)
	alone := func(capacity int) float64 {
		return deployLoad(t, testbin.StartProxy(t, "--origin", origin.URL, "--capacity", strconv.Itoa(capacity)).URL, paths)
	}
	together, whole := deployLoad(t, c.url, paths), alone(3*clusterNodeCapacity)
	t.Logf("hit ratios: three nodes %.3f, one cache of their total size %.3f", together, whole)
	if math.Abs(together-whole) > 0.02 {
		t.Error("they differ by more than 0.02")
	}
	if testing.Short() {
		return
	}
	// Balancing without hashing would give about this.
	third := alone(clusterNodeCapacity)
	t.Logf("one node alone %.3f", third)
	if third > whole-0.1 {
		t.Error("capacity matters too little in this workload for the comparison to mean anything")
	}
}

func TestKillingANodeCostsItsShare(t *testing.T) {
	origin := testbin.StartOrigin(t)
	c := clusterStart(t, origin.URL)
	paths := clusterHotSet()
	deployLoad(t, c.url, paths)
	victim := c.nodes[1]
	share := victim.Metric("scion_cache_objects") / float64(len(paths))
	if share < 0.25 || share > 0.42 {
		t.Errorf("the node holds %.2f of the objects, want about a third", share)
	}

	// Every request is a hit until the kill. The load then goes on until
	// HAProxy has noticed, and for a whole pass more.
	var next, failures atomic.Int64
	var killed, done atomic.Bool
	var missed sync.Map
	var clients sync.WaitGroup
	stop := func() {
		done.Store(true)
		clients.Wait()
	}
	defer stop()
	for range deployClients {
		clients.Go(func() {
			for !done.Load() {
				path, afterwards := paths[next.Add(1)%int64(len(paths))], killed.Load()
				hit, err := deployFetch(c.url + path)
				if err != nil && afterwards && failures.Add(1) == 1 {
					t.Errorf("a request that began after the kill failed: %v", err)
				}
				if err == nil && !hit {
					missed.Store(path, true)
				}
			}
		})
	}
	awaitPass := func() {
		goal := next.Load() + int64(len(paths))
		testbin.Eventually(t, "every object was asked for", func() bool { return next.Load() > goal })
	}
	awaitPass()
	victim.Kill()
	killed.Store(true)
	before := next.Load()
	c.haproxy.WaitFor(`cache2 is DOWN`)
	awaitPass()
	stop()

	lost := 0.0
	for range missed.Range {
		lost += 1 / float64(len(paths))
	}
	t.Logf("the node held %.3f of the objects and %.3f missed; %d of %d later requests failed", share, lost, failures.Load(), next.Load()-before)
	if math.Abs(lost-share) > 0.02 {
		t.Error("the objects that missed are not the node's share")
	}
	if ratio := deployLoad(t, c.url, paths); ratio != 1 {
		t.Errorf("the two nodes left settle at a hit ratio of %.3f, want 1", ratio)
	}
}

func TestPurgeReachesEveryNodeBehindHAProxy(t *testing.T) {
	c := clusterStart(t, testbin.StartOrigin(t).URL)
	paths := clusterHotSet()[:60]
	deployLoad(t, c.url, paths)
	if result := c.purge(t, "--prefix", c.url+"/obj/"); result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	if ratio := deployLoad(t, c.url, paths); ratio != 0 {
		t.Errorf("%.2f of the objects survived the purge", ratio)
	}

	down := c.nodes[0]
	down.Kill()
	if result := c.purge(t, "--all"); result.Code != 1 || !strings.Contains(result.Stderr, down.AdminAddr) {
		t.Errorf("with %s down: %+v", down.AdminAddr, result)
	}
	for _, node := range c.nodes[1:] {
		if left := node.Metric("scion_cache_objects"); left != 0 {
			t.Errorf("%s keeps %v objects because another node is down", node.Addr, left)
		}
	}
}

func TestHAProxyDropsAClientsForwardingFields(t *testing.T) {
	seen := make(chan http.Header, 1)
	origin := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen <- r.Header }))
	defer origin.Close()
	req, err := http.NewRequest(http.MethodGet, clusterStart(t, origin.URL).url, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range append(forward.ForwardingNames(), "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-New", "X_Real_IP") {
		req.Header.Set(name, "claimed")
	}
	resp, err := deployClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		t.Fatal(resp.Status)
	}
	if header := <-seen; strings.Contains(fmt.Sprint(header), "claimed") || !strings.HasPrefix(header.Get("X-Forwarded-For"), "127.0.0.1") {
		t.Errorf("the origin received %v", header)
	}
}

func TestHAProxyDropsOnlyForwardingFields(t *testing.T) {
	for _, line := range regexp.MustCompile(`del-header (\S+)`).FindAllStringSubmatch(deployRead(t, "deploy/haproxy/haproxy.cfg"), -1) {
		if !forward.IsForwarding(line[1]) {
			t.Errorf("HAProxy drops %s, which the proxy passes on", line[1])
		}
	}
}

func TestHAProxyKeepsASilentEventStream(t *testing.T) {
	t.Parallel()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		w.(http.Flusher).Flush()
		time.Sleep(3 * time.Second)
		fmt.Fprint(w, "data: late\n\n")
	}))
	defer origin.Close()
	resp, err := deployClient.Get(clusterStart(t, origin.URL, " 70s", " 2s").url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); err != nil || string(body) != "data: late\n\n" {
		t.Errorf("got %q, %v", body, err)
	}
}
