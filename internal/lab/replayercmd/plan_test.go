package replayercmd

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// rotatedLogs writes two files, in which only the later one repeats the other's URLs.
func rotatedLogs(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, hour := range map[string]int{"access.log": 14, "access.log.1": 13} {
		var log strings.Builder
		for i := range 40 {
			method := "GET"
			if i%4 == 0 {
				method = "POST"
			}
			fmt.Fprintf(&log, "192.0.2.1 - - [10/Oct/2025:%d:%02d:00 +0000] \"%s /%d HTTP/1.1\" 200 1000\n", hour, i, method, i)
		}
		if err := os.WriteFile(name, []byte(log.String()), 0o666); err != nil {
			t.Fatal(err)
		}
	}
}

func TestPlanTakesRotatedFilesAsOneLog(t *testing.T) {
	rotatedLogs(t)
	for flags, want := range map[string]string{"": "hit ratio: 0.500", "--ttl 61m": "hit ratio: 0.500", "--ttl 1h": "hit ratio: 0.000"} {
		out := replayerWith(t, "", strings.Fields("plan access.log access.log.1 "+flags)...)
		text := strings.Join(strings.Fields(out.stdout), " ")
		if out.code != 0 || !strings.Contains(text, "80 requests") || !strings.Contains(text, "75.0% of the requests and 75.0% of the bytes can be cached") || !strings.Contains(text, want) {
			t.Errorf("%s: %+v", flags, out)
		}
	}
}

func TestPlanWritesAPageButNeverOverALog(t *testing.T) {
	rotatedLogs(t)
	for _, c := range []struct{ out, file string }{{"a.html", "a.html"}, {"a.html", "a.html"}, {"new/", "new/plan.html"}, {".", "plan.html"}} {
		out := replayerWith(t, "", "plan", "access.log", "--out", c.out)
		if page, err := os.ReadFile(c.file); out.code != 0 || err != nil || !strings.Contains(string(page), "<svg") {
			t.Errorf("--out %s: %+v, %v", c.out, out, err)
		}
	}
	for line, want := range map[string]string{
		"plan --out access.log access.log.1":  "access.log exists and is not an HTML page",
		"plan access.log --out no/such.html":  "cannot write in the folder",
		"plan access.log --max-memory 100KiB": "--max-memory",
		"plan access.log --sample -1":         "--sample",
		"plan":                                "needs a trace",
	} {
		if out := replayerWith(t, "", strings.Fields(line)...); out.code == 0 || out.stdout != "" || !strings.Contains(out.stderr, want) {
			t.Errorf("%s: %+v", line, out)
		}
	}
}
