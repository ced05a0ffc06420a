package e2e

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// replayRecords returns n oracleGeneral records.
func replayRecords(n int) (records []byte) {
	for i := range n {
		records = binary.LittleEndian.AppendUint32(records, uint32(i))
		records = binary.LittleEndian.AppendUint64(records, uint64(i*i+1))
		records = binary.LittleEndian.AppendUint32(records, 100)
		records = binary.LittleEndian.AppendUint64(records, 1<<64-1)
	}
	return records
}

func TestReplayerAndOriginRefuseBadInputInOneLine(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	packed := encoder.EncodeAll(replayRecords(15_000), nil)
	good := file("good.oracleGeneral", replayRecords(10))
	o, dead := testbin.StartOrigin(t), "http://"+testbin.DeadAddr(t)
	run := func(args ...string) []string { return append([]string{"replayer", "run", "--target", o.URL}, args...) }

	for _, c := range []struct {
		command []string
		code    int
		want    string
	}{
		{run(), 2, "needs a trace"},
		{run(good, good), 2, "one trace"},
		{[]string{"replayer", "run", good}, 2, "--target"},
		{run(good, "--concurency", "1"), 2, "--concurrency"},
		{run(good, "--concurrency", "0"), 2, "from 1 to 10000"},
		{run(good, "--concurrency", "10001"), 2, "from 1 to 10000"},
		{run(good, "--requests", "-1"), 2, "negative"},
		{run(good, "--timeout", "0s"), 2, "--timeout"},
		{run(good, "--capacity", "12 parsecs"), 2, "parsecs"},
		{run(good, "--overhead", "500"), 2, "--capacity"},
		{run(good, "--format", "jsno"), 2, "json"},
		{run(good, "--target", o.Addr), 2, "needs a scheme"},
		{run(good, "--target", "ftp://"+o.Addr), 2, "http://"},
		{run(good, "--target", o.URL+"?a=b"), 2, "query"},
		{run(good, "--origin", "http://127.0.0.1:99999"), 2, "port"},
		{run(filepath.Join(dir, "absent")), 1, "absent"},
		{run(file("nothing.oracleGeneral", nil)), 1, "empty"},
		{run(file("cut.oracleGeneral", replayRecords(100)[:99*24+7])), 1, "record 100"},
		{run(file("cut.oracleGeneral.zst", packed[:len(packed)-20])), 1, "cut.oracleGeneral.zst"},
		{run(good, "--target", dead), 1, dead + " does not answer"},
		{run(good, "--origin", dead), 1, "origin " + dead},
		{[]string{"origin", "--listen", o.Addr}, 1, "address already in use"},
		{[]string{"origin", "--listen", "9000"}, 2, "a host and a port"},
		{[]string{"origin", "--listen", o.Addr, "--dealy", "1s"}, 2, "--delay"},
		{[]string{"origin", "--listen", o.Addr, "--jitter", "-1s"}, 2, "--jitter"},
		{[]string{"origin", "--listen", o.Addr, "--ttl", "1500ms"}, 2, "whole seconds"},
	} {
		result := testbin.Run(t, c.command[0], c.command[1:]...)
		if result.Code != c.code || result.Stdout != "" || strings.Count(result.Stderr, "\n") != 1 || !strings.Contains(result.Stderr, c.want) {
			t.Errorf("%v: %+v; want exit code %d and one line with %q", c.command[1:], result, c.code, c.want)
		}
	}
	if report := testbin.Run(t, "replayer", run(good, "--format", "json")[1:]...); !strings.Contains(report.Stdout, `"hit_ratio": 0,`) {
		t.Errorf("straight to the origin: %+v", report)
	}
}

func TestReplayCountsErrorsWhileHitsOutliveTheOrigin(t *testing.T) {
	t.Parallel()
	path := replayFile(t, trace.FromSlice("three", []trace.Request{{ID: 1, Size: 10}, {ID: 2, Size: 10}, {ID: 1, Size: 10}}))
	s := replayStart(t, testbin.StartOrigin(t, "--listen", testbin.FreeAddr(t)))
	s.run(path, "--requests", "1")
	s.origin.Kill()

	result := testbin.Run(t, "replayer", "run", path, "--target", s.URL, "--concurrency", "1", "--format", "json")
	var report map[string]any
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil {
		t.Fatal(err, result)
	}
	if result.Code != 1 || report["errors"] != 1.0 || report["hit_ratio"] != 2.0/3 || !strings.Contains(result.Stderr, "status 502") {
		t.Errorf("%+v", result)
	}
	for _, field := range []string{"requests", "rps", "origin_bytes", "p50_ms", "p95_ms", "p99_ms"} {
		if _, ok := report[field].(float64); !ok {
			t.Errorf("%s is %v", field, report[field])
		}
	}
}

func TestReplayNamesTheTimeoutOfASlowOrigin(t *testing.T) {
	t.Parallel()
	cmd := testbin.ProxyCommand(t, "--origin", testbin.StartOrigin(t, "--delay", "1h").URL)
	cmd.Env = append(cmd.Env, "SCION_TIMEOUTS_RESPONSE=50ms")
	result := testbin.Run(t, "replayer", "run", replayGenerated(t, 10), "--target", testbin.StartProxyCommand(t, cmd).URL)
	if result.Code != 1 || !strings.Contains(result.Stderr, "10 of 10 requests failed") || !strings.Contains(result.Stderr, "status 504") {
		t.Errorf("%+v", result)
	}
}
