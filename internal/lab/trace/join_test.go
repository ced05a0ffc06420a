package trace

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func writeFolder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func mustJoin(t *testing.T, o Options, paths ...string) (*Trace, []Request) {
	t.Helper()
	trace, err := OpenJoined(t.Context(), paths, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { trace.Close() })
	requests, err := trace.Load(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return trace, requests
}

func TestRotatedLogsAreOneTrace(t *testing.T) {
	at := func(day int, request string, status, size int) string {
		return fmt.Sprintf("::1 - - [%02d/Jan/2024:00:00:01 +0000] \"%s HTTP/1.1\" %d %d\n", day, request, status, size)
	}
	dir := writeFolder(t, map[string]string{
		"access.log":       "",
		"access.log.1":     at(3, "GET /a", 304, 0) + at(3, "POST /a", 200, 7),
		"access.log.2":     at(2, "GET /b", 200, 20),
		"access.log.10.gz": string(gzipped([]byte(at(1, "GET /a", 200, 10)+at(1, "POST /a", 200, 5)), 1)),
		"other.log":        at(4, "POST /a", 200, 1),
	})
	var read, total int64
	trace, got := mustJoin(t, Options{Progress: func(r, all int64) { read, total = r, all }}, dir)
	if !slices.Equal(shape(got), [][2]int64{{1, 10}, {2, 20}, {1, 10}}) {
		t.Errorf("got %v", shape(got))
	}
	passed := trace.Skipped.Of(Uncacheable)
	if passed.Lines() != 3 || passed.Bytes() != 13 || !strings.Contains(passed.String(), "line 2 of "+filepath.Join(dir, "access.log.10.gz")) {
		t.Errorf("skipped %+v", passed)
	}
	if len(trace.Notes) != 1 || !strings.HasSuffix(trace.Notes[0], "access.log: "+skippedEmpty) || read == 0 || read != total {
		t.Errorf("notes %q; read %d of %d", trace.Notes, read, total)
	}
	_, err := OpenJoined(t.Context(), []string{dir, filepath.Join(dir, "other.log")}, Options{})
	wantError(t, err, "other.log", "twice")
}

func TestJoiningFollowsTimeAndThenRotation(t *testing.T) {
	for name, files := range map[string]map[string]string{
		"servers":     {"a": "1 1 1\n4 4 1\n5 5 1\n", "b": "2 2 1\n6 6 1\n", "c": string(oracleBytes([]Request{{3, 3, 1}}, never))},
		"no times":    {"t": "id,size\n5,1\n6,1\n", "t.2": "id,size\n3,1\n4,1\n", "t.10": "id,size\n1,1\n2,1\n"},
		"month first": {"a": "time,id,size\n2/1/2024,4,1\n2/1/2024,5,1\n2/13/2024,6,1\n", "b": "time,id,size\n1/3/2024,1,1\n1/4/2024,2,1\n1/5/2024,3,1\n"},
	} {
		_, got := mustJoin(t, Options{}, writeFolder(t, files))
		if len(got) != 6 || !slices.IsSortedFunc(got, func(a, b Request) int { return int(a.ID) - int(b.ID) }) {
			t.Errorf("%s: got %v", name, got)
		}
	}
	_, got := mustJoin(t, Options{Stdin: strings.NewReader("2 2 1\n4 4 1\n"), Limit: 3}, writeFile(t, "a", []byte("1 1 1\n3 3 1\n")), "-")
	if !slices.Equal(got, []Request{{1, 1, 1}, {2, 2, 1}, {3, 3, 1}}) {
		t.Errorf("with a stream: got %v", got)
	}
}

func detailsOf(t *testing.T, trace *Trace) (all []Detail) {
	t.Helper()
	err := trace.EachDetailed(t.Context(), func(batch []Request, details []Detail) error {
		if details == nil {
			details = slices.Repeat([]Detail{noDetail}, len(batch))
		}
		all = append(all, details...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestOriginTimesAndLifetimes(t *testing.T) {
	const ms = time.Millisecond
	plain := strings.Repeat("/x,200,1,-,9,-\n", spoolAfter+1)
	trace, _ := mustLoadText(t, "url,status,size,upstream_response_time,request_time,cache_control\n"+plain+`/a,200,1,0.250,9,"max-age=5, s-maxage=60"
/a,200,1,-,9,-
/a,304,0,0.001,9,no-cache
/b,200,1,"3.000, 0.012",9,"no-cache=""set-cookie"", max-age=99999999999999999999"
/c,200,1,-,9,public
`, Options{})
	want := []Detail{noDetail, {250 * ms, time.Minute}, {250 * ms, time.Minute}, {250 * ms, 0}, {12 * ms, maxDuration}, noDetail}
	if got := detailsOf(t, trace)[spoolAfter:]; !slices.Equal(got, want) || trace.Logged != (Logged{4, 4, false}) {
		t.Errorf("got %v, %+v", got, trace.Logged)
	}
	if got := detailsOf(t, trace.Head(spoolAfter+2))[spoolAfter:]; !slices.Equal(got, want[:2]) {
		t.Errorf("the head has %v", got)
	}
	trace, _ = mustLoadText(t, `{"uri":"/a","bytes":1,"result":"miss","duration_ms":40.5}`+"\n"+`{"uri":"/a","bytes":1,"result":"hit","duration_ms":0.1}`, Options{})
	if got := detailsOf(t, trace); got[1] != (Detail{40500 * time.Microsecond, Unknown}) || !trace.Logged.WholeTimes {
		t.Errorf("a hit has %v, %+v", got, trace.Logged)
	}
}

func TestUnusableTimesGiveTheirReason(t *testing.T) {
	var numbered strings.Builder
	for i := range 2000 {
		fmt.Fprintln(&numbered, i, 1, 1)
	}
	for text, want := range map[string]string{
		"1700000000 1 1\n1700000060 1 1\n1700000050 1 1\n": "",
		"id,size\n1,1\n":                                 "no times",
		"5 1 1\n5 1 1\n":                                 "the same time",
		numbered.String():                                "number the requests",
		"9 1 1\n8 1 1\n7 1 1\n":                          "newest request comes first",
		"9000 1 1\n8 1 1\n9 1 1\n10 1 1\n":               "75% of its requests",
		"date,id,size\n2024-01-30,1,1\n2024-01-31,1,1\n": "no times of day",
		"time,id,size\n5,1,1\nsoon,1,1\n":                `"soon" on line 3`,
	} {
		trace, _ := mustLoadText(t, text, Options{})
		span, err := trace.Span(t.Context())
		if err != nil || !strings.Contains(span.Unusable, want) || (want == "" && span != Span{First: 1700000000, Last: 1700000060}) {
			t.Errorf("%.40q: got %+v, %v; want %q", text, span, err, want)
		}
	}
}
