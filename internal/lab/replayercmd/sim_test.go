package replayercmd

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

// hotAndScan makes LRU lose a hot object to a scan that SIEVE withstands, in
// 3,000 bytes. One object is too large.
const hotAndScan = "1 1 1000\n2 1 1000\n3 2 1000\n4 3 1000\n5 4 1000\n6 1 1000\n7 9 94000\n"

type simOutput struct {
	stdout, stderr string
	code           int
}

func replayerWith(t *testing.T, stdin string, args ...string) simOutput {
	t.Helper()
	var stdout, stderr bytes.Buffer
	root := New()
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	root.SetArgs(args)
	code := cli.Execute(t.Context(), root)
	return simOutput{stdout.String(), stderr.String(), code}
}

// csvOf runs a command with --format csv and returns the given columns, with
// spaces between them.
func csvOf(t *testing.T, stdin, command, columns string) []string {
	t.Helper()
	out := replayerWith(t, stdin, append(strings.Fields(command), "--format", "csv")...)
	rows, err := csv.NewReader(strings.NewReader(out.stdout)).ReadAll()
	if err != nil || out.code != 0 {
		t.Fatalf("%s: %+v, %v", command, out, err)
	}
	var picked []string
	for _, row := range rows[1:] {
		var cells []string
		for _, column := range strings.Fields(columns) {
			cells = append(cells, row[slices.Index(rows[0], column)])
		}
		picked = append(picked, strings.Join(cells, " "))
	}
	return picked
}

func TestSimRows(t *testing.T) {
	for _, c := range []struct {
		flags, columns string
		want           []string
	}{
		{"--capacity 3000 --policy SIEVE,l-r-u,sieve", "trace capacity_bytes policy requests misses bytes missed_bytes omr bmr omr_all bmr_all switches",
			[]string{"stdin 3000 sieve 7 5 100000 98000 0.666666667 0.666666667 0.714285714 0.98 0", "stdin 3000 lru 7 6 100000 99000 0.833333333 0.833333333 0.857142857 0.99 0"}},
		{"--policy lru", "capacity_bytes", []string{"980", "2940", "9800", "29400"}},
		{"--capacity 1MB", "policy", roster.Default()},
		{"--capacity 50% --requests 3 --policy lru", "capacity_bytes requests misses", []string{"1000 3 2"}},
		{"--capacity 4000 --policy lru --warmup 5", "requests misses", []string{"2 1"}},
		{"--capacity 4000 --policy lru --overhead 1", "misses bytes", []string{"6 100000"}},
		{"--capacity 3000 --policy belady", "misses", []string{"5"}},
		{"--capacity 3000 --policy lru --window 2", "windows omr_worst5", []string{"4 1"}},
		{"--capacity 3000 --policy sieve --window 3 --warmup 1 --per-window", "window first_request requests misses", []string{"1 2 3 2", "2 5 3 2"}},
		{"--capacity 1MB --policy p90 --window 2", "misses switches", []string{"5 1"}},
		{"--capacity 1MB --policy p90 --window 2 --cold-switches", "misses switches", []string{"6 1"}},
		{"--capacity 1MB --policy p90 --window 2 --choose-once", "misses switches", []string{"5 0"}},
		{"--capacity 1MB --policy p90 --window 2 --threshold 1000", "switches", []string{"0"}},
	} {
		if got := csvOf(t, hotAndScan, "sim - "+c.flags, c.columns); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.flags, got, c.want)
		}
	}
}

func TestSimTableMarksTheBestAndItsSaving(t *testing.T) {
	out := replayerWith(t, hotAndScan, "sim", "-", "--capacity", "3000,1MB,10", "--policy", "lru,sieve,belady")
	for _, want := range []string{
		"\n  lru ", "\n* sieve ", "\n  belady (offline) ", "too large to cache: 1 of the requests",
		"Against LRU, sieve saves 1 origin request (16.7%) and saves 1000 B of origin bytes (1.0%).",
		"LRU is the best here", "No object fits",
	} {
		if !strings.Contains(out.stdout, want) {
			t.Errorf("no %q in:\n%s", want, out.stdout)
		}
	}
	if out := replayerWith(t, hotAndScan, "sim", "-", "--capacity", "3000", "--policy", "fifo,sieve"); strings.Contains(strings.ToLower(out.stdout), "lru") {
		t.Errorf("LRU was not named:\n%s", out.stdout)
	}
}

func TestSimSaysWhenASelectorHadNoWindowToActOn(t *testing.T) {
	for flags, want := range map[string]bool{
		"--policy lru,p90":                   true,
		"--policy linear":                    true,
		"--policy p90 --window 8":            true,
		"--policy p90 --window 6":            false,
		"--policy p90 --window 6 --warmup 3": false,
		"--policy p90 --choose-once":         false,
		"--policy lru,adaptive":              false,
	} {
		out := replayerWith(t, hotAndScan, strings.Fields("sim - --capacity 1MB "+flags)...)
		if got := strings.Contains(out.stdout, "ran only their starting expert"); got != want || out.code != 0 {
			t.Errorf("%s: the note is there: %v, want %v: %+v", flags, got, want, out)
		}
	}
}

func TestSimRunsEveryNameAlikeOnAnyNumberOfCores(t *testing.T) {
	generated := replayerWith(t, "", "gen", "regime-switch", "--requests", "4000", "--out", "-").stdout
	const command, columns = "sim - --capacity 5% --policy all --window 200 --objective cost:0.5 --jobs ", "policy misses missed_bytes switches omr_low cost_worst5"
	alone, together := csvOf(t, generated, command+"1", columns), csvOf(t, generated, command+"8", columns)
	if len(alone) != len(roster.Names()) || !slices.Equal(alone, together) {
		t.Errorf("alone: %q\ntogether: %q", alone, together)
	}
}

func TestSimTakesAModelAndItsWindow(t *testing.T) {
	builtin, err := selector.BuiltinModel(selector.Config{}.Objective)
	if err != nil {
		t.Fatal(err)
	}
	model := *builtin
	model.Window = 2
	var file bytes.Buffer
	path := filepath.Join(t.TempDir(), "model.json")
	if _, err := model.WriteTo(&file); err != nil || os.WriteFile(path, file.Bytes(), 0o644) != nil {
		t.Fatal("cannot write the model: ", err)
	}
	if got := csvOf(t, hotAndScan, "sim - --capacity 3000 --model "+path, "policy windows"); got[len(got)-1] != "linear 4" {
		t.Errorf("got %q", got)
	}
}

func TestSimKeepsNamesTextAndNotesOffStandardOutput(t *testing.T) {
	path := filepath.Join(t.TempDir(), "=cmd().log")
	const line = `h - - [31/Jan/2024:14:05:09 +0000] "GET /a HTTP/1.1" `
	if err := os.WriteFile(path, []byte(line+"200 5\n"+line+"404 5\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	if got := csvOf(t, "", "sim --policy lru --capacity 9 --statuses 404 "+path, "trace requests"); got[0] != "'=cmd() 2" {
		t.Errorf("got %q", got)
	}
	out := replayerWith(t, "", "sim", path, "--format", "json")
	var rows []struct{ Trace string }
	if err := json.Unmarshal([]byte(out.stdout), &rows); err != nil || rows[0].Trace != "=cmd()" || out.stderr != path+": skipped 1 line: 1 with status 404 (line 2)\n" {
		t.Errorf("got %+v, %v", out, err)
	}
}

func TestBadInputToTheOfflineCommands(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, data := range map[string]string{"empty": "", "good": hotAndScan, "huge": "1 1 4294967296\n"} {
		if err := os.WriteFile(name, []byte(data), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for code, cases := range map[int]map[string]string{
		cli.ExitUsage: {
			"sim":                          "needs a trace",
			"simm good":                    `did you mean "sim"`,
			"sim good --policy s3fifi":     `did you mean "s3fifo"`,
			"sim good --policy=":           "empty",
			"sim good --capacity lots":     `--capacity: "lots"`,
			"sim good --objective cost:2":  "--objective",
			"sim good --window 0":          "--window",
			"sim good --requests -1":       "--requests",
			"sim good --warmup -1":         "--warmup",
			"sim good --overhead 7EiB":     "--overhead",
			"sim good --statuses 42":       "--statuses",
			"inspect good --window 0":      "--window",
			"convert good":                 "--out",
			"convert good other":           "--out",
			"convert good --out ./good":    "also the input",
			"gen --out x":                  "hotspot-large",
			"gen chrun --out x":            `did you mean "churn"`,
			"gen churn -o x --requests 0":  "--requests",
			"gen churn -o x --objects -1":  "objects",
			"gen splice good good -o good": "also the input",
		},
		cli.ExitFailed: {
			"sim absent":                 "absent: no such file",
			"sim good empty":             "empty: the trace is empty",
			"sim good --objective time":  "needs the origin's times",
			"sim good --warmup 7":        "warm-up",
			"sim good --model absent":    "absent",
			"convert huge --out x":       "4 GiB",
			"convert good --out no/such": "no/such: cannot write",
		},
	} {
		for line, want := range cases {
			out := replayerWith(t, "", strings.Fields(line)...)
			if out.code != code || out.stdout != "" || strings.Count(out.stderr, "\n") != 1 || !strings.Contains(out.stderr, want) {
				t.Errorf("%s: %+v; want exit %d and %q", line, out, code, want)
			}
		}
	}
	if files, _ := os.ReadDir("."); len(files) != 3 {
		t.Errorf("failed commands left files: %v", files)
	}
}

func TestInspect(t *testing.T) {
	got := csvOf(t, hotAndScan, "inspect - --capacity 3000,1MB --window 4",
		"requests objects working_set_bytes p50_size p90_size max_size seconds prefix_unique_ratio fingerprint_unique_ratio p90_choice degenerate")
	const common = "7 5 98000 1000 94000 94000 6 0.75 0.75 s3fifo "
	if want := []string{common, common + "all experts miss alike"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	for text, want := range map[string]string{"1 1 0\n1 1 0\n1 2 9\n": "degenerate at 1%: the median size is zero", "1 1 5\n1 2 5\n": "almost no reuse"} {
		if out := replayerWith(t, text, "inspect", "-"); !strings.Contains(out.stdout, want) {
			t.Errorf("no %q in %+v", want, out)
		}
	}
}

func TestConvertAndSplice(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, line := range []string{"convert - --out once.oracleGeneral.zst", "gen splice once.oracleGeneral.zst - --out twice.gz"} {
		if out := replayerWith(t, hotAndScan, strings.Fields(line)...); out.code != 0 {
			t.Fatalf("%s: %+v", line, out)
		}
	}
	if got := csvOf(t, "", "sim . --capacity 100% --policy lru", "trace capacity_bytes requests misses"); !slices.Equal(got, []string{"once 98000 7 5", "twice 196000 14 10"}) {
		t.Errorf("got %q", got)
	}
}

func TestSimExpiresByTheTracesTimes(t *testing.T) {
	// The object 1 is stored at second 1, and asked for again at 2 and 6.
	for ttl, want := range map[string]string{"1s": "7 2 2000", "5s": "6 1 1000", "5001ms": "5 0 0"} {
		if got := csvOf(t, hotAndScan, "sim - --capacity 1MB --policy lru --ttl "+ttl, "misses expired expired_bytes"); got[0] != want {
			t.Errorf("--ttl %s: got %q, want %q", ttl, got, want)
		}
	}
	if out := replayerWith(t, "id,size\na,1\na,1\n", "sim", "-", "--ttl", "1m"); out.code != 1 || !strings.Contains(out.stderr, "--ttl needs the time of each request, but it has no times") {
		t.Errorf("a trace without times: %+v", out)
	}
	for ttl, cause := range map[string]string{"0": "under 1s", "250ms": "under 1s", "-1m": "under 1s", "60": "such as 90s", "1d": "168h for a week"} {
		if out := replayerWith(t, hotAndScan, "sim", "-", "--ttl", ttl); out.code != 2 || !strings.Contains(out.stderr, cause) {
			t.Errorf("--ttl %s: %+v", ttl, out)
		}
	}
}

func TestSimSavesTheTimeThatALogGives(t *testing.T) {
	var log strings.Builder
	random := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		page, took := random.IntN(350), "0.001"
		if page%7 == 0 {
			took = "0.500"
		}
		fmt.Fprintf(&log, `192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /%d HTTP/1.1" 200 1000 "-" "curl" urt="%s"`+"\n", page, took)
	}
	missedSeconds := func(policy, objective string) float64 {
		seconds, err := strconv.ParseFloat(csvOf(t, log.String(), "sim - --capacity 100kB --policy "+policy+" --objective "+objective, "missed_seconds")[0], 64)
		if err != nil {
			t.Fatal(err)
		}
		return seconds
	}
	for _, policy := range []string{"adaptive", "gdsf-memory"} {
		if byTime, byCount := missedSeconds(policy, "time"), missedSeconds(policy, "omr"); byTime == 0 || byTime > 0.6*byCount {
			t.Errorf("%s: the misses take %.1f s under time, and %.1f s under omr", policy, byTime, byCount)
		}
	}
	out := replayerWith(t, log.String(), "sim", "-", "--capacity", "100kB", "--objective", "time")
	for _, want := range []string{"time all", " adaptive ", "s of origin time"} {
		if !strings.Contains(out.stdout, want) {
			t.Errorf("%q is missing from %+v", want, out)
		}
	}
}
