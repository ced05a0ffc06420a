package e2e

import (
	"encoding/csv"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

// TestSimMatchesLibCacheSim compares the real program's counts with every exact
// row of the reference. The short run takes the small traces only.
func TestSimMatchesLibCacheSim(t *testing.T) {
	data, err := os.ReadFile(testenv.Traces(t, "reference.csv"))
	if err != nil {
		t.Fatal(err)
	}
	// Both files begin: trace, capacity, policy, requests, misses, bytes, missed bytes.
	const counted = 7
	byTrace := map[string][][]string{}
	for _, row := range simRows(t, string(data)) {
		if row[counted] == "exact" && (!testing.Short() || len(row[3]) < len("100000")) {
			byTrace[row[0]] = append(byTrace[row[0]], row)
		}
	}
	if len(byTrace) == 0 {
		t.Fatal("the reference has no exact rows")
	}
	for _, name := range slices.Sorted(maps.Keys(byTrace)) {
		args := []string{"sim", testenv.Traces(t, "suite", name+".oracleGeneral.zst"), "--format", "csv"}
		for _, row := range byTrace[name] {
			args = append(args, "--capacity", row[1], "--policy", row[2])
		}
		result := testbin.Run(t, "replayer", args...)
		if result.Code != 0 {
			t.Fatalf("%s: %s", name, result.Stderr)
		}
		got := simRows(t, result.Stdout)
		for _, want := range byTrace[name] {
			if !slices.ContainsFunc(got, func(row []string) bool { return slices.Equal(row[:counted], want[:counted]) }) {
				t.Errorf("no row %v in:\n%s", want, result.Stdout)
			}
		}
	}
}

// TestSimReadsTheProxysOwnLog takes the log as it comes on standard error, with
// the proxy's other messages among the requests.
func TestSimReadsTheProxysOwnLog(t *testing.T) {
	origin := testbin.StartOrigin(t)
	cmd := testbin.ProxyCommand(t, "--origin", origin.URL)
	cmd.Env = append(cmd.Env, "SCION_LOG_ACCESS=stderr")
	proxy := testbin.StartProxyCommand(t, cmd)
	for _, target := range []string{"/obj/1?size=1000", "/obj/2?size=30", "/obj/1?size=1000", "/stats", "/absent"} {
		response, err := http.Get(proxy.URL + target)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
	http.DefaultClient.CloseIdleConnections()
	proxy.Stop()

	sim := testbin.Command(t, "replayer", "sim", "-", "--capacity", "1MB", "--policy", "lru", "--format", "csv")
	sim.Stdin = strings.NewReader(proxy.Stderr())
	result := testbin.RunCommand(t, sim)
	if !strings.Contains(result.Stdout, "\nstdin,1000000,lru,3,2,2030,1030,") ||
		!strings.Contains(result.Stderr, "1 logged as uncacheable") || !strings.Contains(result.Stderr, "1 with status 404") {
		t.Errorf("got %+v from:\n%s", result, proxy.Stderr())
	}
}

func simRows(t *testing.T, text string) [][]string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows[1:]
}
