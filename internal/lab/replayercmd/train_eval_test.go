package replayercmd

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

// inCorpus moves to a folder whose traces/ has three traces of two sources,
// and returns a function that runs a command line there.
func inCorpus(t *testing.T) func(line string) (stdout, stderr string, code int) {
	t.Chdir(t.TempDir())
	if err := os.Mkdir("traces", 0o777); err != nil {
		t.Fatal(err)
	}
	corpus := workload.Corpus(1200, 1)
	for name, i := range map[string]int{"cdn-a-1": 3, "cdn-a-2": 5, "kv-b": 7} {
		if _, err := corpus[i].Save(t.Context(), filepath.Join("traces", name+".oracleGeneral")); err != nil {
			t.Fatal(err)
		}
	}
	return func(line string) (string, string, int) {
		var stdout, stderr bytes.Buffer
		root := New()
		root.SetArgs(strings.Fields(line))
		root.SetOut(&stdout)
		root.SetErr(&stderr)
		code := cli.Execute(t.Context(), root)
		return stdout.String(), stderr.String(), code
	}
}

func TestTrainGivesTheSameFileForTheSameTracesInAnyOrder(t *testing.T) {
	replayer := inCorpus(t)
	replayer("train traces --window 400 --out a.json")
	replayer("train traces/kv-b.oracleGeneral traces/cdn-a-2.oracleGeneral traces/cdn-a-1.oracleGeneral --window 400 --out b.json")
	a, _ := os.ReadFile("a.json")
	if b, err := os.ReadFile("b.json"); err != nil || !bytes.Equal(a, b) {
		t.Errorf("%v\n%s\n%s", err, a, b)
	}
}

func TestTrainWritesThroughALinkAndNeverReplacesOne(t *testing.T) {
	replayer := inCorpus(t)
	if err := errors.Join(os.WriteFile("v1.json", nil, 0o666), os.Symlink("v1.json", "current"), os.Symlink("gone", "dangling")); err != nil {
		t.Fatal(err)
	}
	for link, want := range map[string]int{"current": 0, "dangling": 1} {
		_, stderr, code := replayer("train traces --capacity 10% --out " + link)
		if _, err := os.Readlink(link); err != nil || code != want {
			t.Errorf("%s: exit %d, %v\n%s", link, code, err, stderr)
		}
	}
	if _, err := selector.LoadModel("v1.json"); err != nil {
		t.Error(err)
	}
}

func TestTrainOptionsReachTheModel(t *testing.T) {
	replayer := inCorpus(t)
	for _, c := range []struct {
		line, printed string
		holds         func(*selector.Model) bool
	}{
		{"traces", "Leave-one-trace-out: 3 folds, 12 cases", func(m *selector.Model) bool {
			return m.Objective == "omr" && m.Window == 10_000 && m.Threshold == 0.4 && len(m.Experts) == 6 && m.Provenance.Samples == 12
		}},
		{"traces --hold-out source --objective TAIL --window 300", "Leave-one-source-out: 2 folds", func(m *selector.Model) bool {
			return m.Objective == "tail" && m.Window == 300 && m.Provenance.Samples == 4*12
		}},
		{"traces --experts fast --objective cost:0.5 --fallback LRU --confidence 0.7", "cost:0.5 regret", func(m *selector.Model) bool {
			return slices.Equal(m.Experts, []string{"s3fifo", "sieve", "lhd", "dynamic-adaptive-climb"}) && m.Fallback == "lru" && m.Threshold == 0.7
		}},
		{"traces/kv-b.oracleGeneral --experts density,gdsf-memory --objective bmr --capacity 64KiB", "need two traces", func(m *selector.Model) bool {
			return slices.Equal(m.Experts, []string{"density", "gdsf-memory"}) && slices.Equal(m.Provenance.Capacities, []string{"64KiB"})
		}},
		{"--generated --requests 300 --capacity 10% --note credit", "12 folds", func(m *selector.Model) bool {
			return len(m.Provenance.Traces) == 12 && m.Provenance.Note == "credit"
		}},
	} {
		stdout, stderr, code := replayer("train --out model.json " + c.line)
		model, err := selector.LoadModel("model.json")
		if code != 0 || err != nil || !strings.Contains(stdout, c.printed) || strings.Contains(stdout, "NaN") || !c.holds(model) {
			t.Errorf("%s: exit %d, %v\n%s%s%+v", c.line, code, err, stderr, stdout, model)
		}
		if _, stderr, code := replayer("sim traces --policy linear --model model.json"); code != 0 {
			t.Errorf("%s: the simulator refuses the model: %s", c.line, stderr)
		}
	}
}

func TestEvalReportsOnOneAccessLog(t *testing.T) {
	replayer := inCorpus(t)
	var log strings.Builder
	for i := range 300 {
		log.WriteString(`192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /` + strings.Repeat("a", i*i%37) + ` HTTP/1.1" 200 2326` + "\n")
	}
	if err := os.WriteFile("access.log", []byte(log.String()), 0o666); err != nil {
		t.Fatal(err)
	}
	stdout, stderr, code := replayer("eval access.log --stress-requests 500 --out new/report")
	page, err := os.ReadFile("new/report/report.html")
	if code != 0 || err != nil || !strings.Contains(stdout, "too short to tell") || !strings.Contains(stderr, "simulating") || !bytes.Contains(page, []byte("access: 300 requests")) {
		t.Errorf("exit %d, %v\n%s%s", code, err, stderr, stdout)
	}
}

func TestTrainAndEvalRefuseBadInputBeforeSimulating(t *testing.T) {
	replayer := inCorpus(t)
	if err := os.WriteFile("runs.csv", []byte("id,size\n1,10\n2,10\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		line, cause string
		code        int
	}{
		{"train traces", "needs --out", 2},
		{"train traces --out -", "name a file", 2},
		{"train --out m", "needs a trace", 2},
		{"train traces --generated --out m", "not both", 2},
		{"train traces --out m --objective tial", `did you mean "tail"`, 2},
		{"train traces --out m --objective cost:2", "from 0 to 1", 2},
		{"train traces --out m --experts gdfs", `did you mean "gdsf"`, 2},
		{"train traces --out m --fallback seive", `did you mean "sieve"`, 2},
		{"train traces --out m --confidence NaN", "--confidence", 2},
		{"train traces --out m --min-speed -1", "--min-speed", 2},
		{"train traces --out m --samples 0", "--samples", 2},
		{"train traces --out m --window 0", "--window", 2},
		{"train missing --out m", "missing", 1},
		{"train traces --out traces", "not a plain file", 1},
		{"train traces --out nowhere/m", "cannot write in the folder nowhere", 1},
		{"train traces --out traces/kv-b.oracleGeneral", "one of the traces", 1},
		{"train traces --out m.json --objective time", "cannot be trained for time", 2},
		{"eval traces", "needs --out", 2},
		{"eval traces --out r --hold-out sorce", `did you mean "source"`, 2},
		{"eval traces --out r --baseline-requests -1", "--baseline-requests", 2},
		{"eval traces --out r --stress-requests 99999999999", "--stress-requests", 2},
		{"eval --generated --out r --requests 99999999999", "--requests", 2},
		{"eval traces --out runs.csv", "not a directory", 1},
		{"eval runs.csv --out .", "holds the trace runs.csv", 1},
	} {
		stdout, stderr, code := replayer(c.line)
		if code != c.code || stdout != "" || !strings.Contains(stderr, c.cause) || strings.Contains(stderr, "simulating") {
			t.Errorf("%s: exit %d, want %d and %q\n%s%s", c.line, code, c.code, c.cause, stderr, stdout)
		}
	}
}

func TestTrainSaysWhenThereWasNothingToLearn(t *testing.T) {
	model := filepath.Join(t.TempDir(), "model.json")
	for capacities, want := range map[string]bool{"1GB": true, "3000,1GB": false} {
		out := replayerWith(t, hotAndScan, "train", "-", "--capacity", capacities, "--out", model)
		if got := strings.Contains(out.stdout, "nothing to learn"); got != want || out.code != 0 {
			t.Errorf("at %s the note is there: %v, want %v: %+v", capacities, got, want, out)
		}
	}
}
