package trace

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

type served struct {
	method, target string
	status         int
	bytes          int64
}

// logFormats print host, method, target, status and bytes, in that order.
var logFormats = map[string]string{
	"common":           `192.0.2.1 - - [31/Jan/2024:15:05:09 +0100] "%[2]s %[3]s HTTP/1.0" %[4]d %[5]d`,
	"combined":         `2001:db8::1 - Jo Doe [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/2.0" %[4]d %[5]d "http://r/?a[]={}" "x \" 500 1 \"" 0.003`,
	"forwarded":        `192.0.2.1, 192.0.2.2 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d "-" "-"`,
	"no version":       `local - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s" %[4]d %[5]d`,
	"syslog":           `Jan 31 14:05:09 web nginx[12]: 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"retyped":          "192.0.2.1\u00a0– – [31/Jan/2024:14:05:09\u00a0+0000]\u00a0“%[2]s %[3]s HTTP/1.1” %[4]d\u00a0%[5]d",
	"host: vhost":      `%[1]s:443 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d "-" "-"`,
	"a word between":   `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] 0.%[4]d "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: after time": `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] %[1]s "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: absolute":   `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s http://%[1]s%[3]s HTTP/1.1" %[4]d %[5]d`,
	"two spaces":       `192.0.2.1 - HIT [31/Jan/2024:14:05:09 +0000]  "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d "-" "-"`,
	"quoted numbers":   `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" "%[4]d" "%[5]d" "-" "-"`,
	"kubectl":          `[pod/web-%[4]d/nginx] 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"tagged":           `web%[4]d: 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"balanced":         `2001:db8::%[4]d 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: no port":    `%[1]s 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: quoted":     `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[1]s" "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: syslog":     `Jan 31 14:05:09 web apache2[12]: %[1]s:443 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: grep":       `access.log.%[4]d:%[1]s:443 192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "%[2]s %[3]s HTTP/1.1" %[4]d %[5]d`,
	"host: short":      `{"reqTimeSec":"1706709909","reqHost":"%[1]s","reqMethod":"%[2]s","reqPath":"%[3]s","statusCode":"%[4]d","request_size":77,"response_body_size":%[5]d}`,
	"nginx":            `{"time_local":"31/Jan/2024:14:05:09 +0000","request":"%[2]s %[3]s HTTP/1.1","uri":"/index.php","status":"%[4]d","bytes_sent":"999","body_bytes_sent":"%[5]d","request_time":"0.1","ua":"\x22"}`,
	"host: nginx":      `{"msec":"1706709909.123","host":"%[1]s","request_method":"%[2]s","request_uri":"%[3]s","status":%[4]d,"request_length":77,"body_bytes_sent":%[5]d}`,
	"host: Caddy":      `{"level":"info","ts":1706709909.52,"logger":"http.log.access","msg":"handled request","request":{"remote_ip":"::1","method":"%[2]s","host":"%[1]s","uri":"%[3]s","headers":{"Content-Length":["9"],"Size":["9"]}},"bytes_read":9,"duration":0.1,"size":%[5]d,"status":%[4]d,"resp_headers":{"Server":["Caddy"]}}`,
	"host: ours":       `{"level":"info","ts":"2024-01-31T14:05:09.123Z","msg":"request","method":"%[2]s","host":"%[1]s","uri":"%[3]s","status":%[4]d,"bytes":%[5]d,"result":"miss","reason":"","duration_ms":1.5,"client":"::1"}`,
	"host: prefixed":   `proxy-1  | {"ts":1706709909520,"method":"%[2]s","host":"%[1]s","uri":"%[3]s","status":%[4]d,"bytes":%[5]d}`,
}

func logOf(format, host string, lines ...served) string {
	var text strings.Builder
	for _, l := range lines {
		fmt.Fprintf(&text, format+"\n", host, l.method, l.target, l.status, l.bytes)
	}
	return text.String()
}

func TestEveryLogFormatFollowsTheSameRules(t *testing.T) {
	lines := []served{
		{"GET", "/a", 304, 0},
		{"GET", "/a", 200, 1000},
		{"GET", "/a?v=2", 200, 5 << 30},
		{"GET", "/a", 304, 180},
		{"GET", "/a", 206, 2},
		{"GET", "/film", 206, 2},
		{"HEAD", "/a", 200, 0},
		{"POST", "/a", 200, 17},
		{"GET", "/a", 500, 12},
		{"GET", "/a", 200, 1200},
		{"GET", "/a", 304, 0},
	}
	want := [][2]int64{{1, 1000}, {2, 5 << 30}, {1, 1000}, {1, 1000}, {1, 1200}, {1, 1200}}
	wantSkips := Skips{
		{errNotGET.text, Uncacheable, 2, 17, 7, ""}, {errUnsizedRepeat.text, Unsized, 1, 0, 1, ""},
		{errUnsizedPart.text, Unsized, 1, 2, 6, ""}, {"with status 500", Uncacheable, 1, 12, 9, ""},
	}
	for name, format := range logFormats {
		t.Run(name, func(t *testing.T) {
			trace, got := mustLoadText(t, logOf(format, "a.example", lines...), Options{})
			if !slices.Equal(shape(got), want) || got[0].Time != 1706709909 || len(trace.Notes) > 0 {
				t.Errorf("got %v at time %d; notes %q", shape(got), got[0].Time, trace.Notes)
			}
			if diff := cmp.Diff(wantSkips, trace.Skipped); diff != "" {
				t.Error(diff)
			}
			if strings.HasPrefix(name, "host: ") {
				text := logOf(format, "a.example", lines[1]) + logOf(format, "b.example", lines[1]) + logOf(format, "A.example", lines[1])
				if _, got := mustLoadText(t, text, Options{}); !slices.Equal(shape(got), [][2]int64{{1, 1000}, {2, 1000}, {1, 1000}}) {
					t.Errorf("hosts: got %v", shape(got))
				}
			}
		})
	}
}

func TestDamagedLogLinesAreCountedAndTheRestRead(t *testing.T) {
	for name, format := range logFormats {
		good := logOf(format, "h.example", served{"GET", "/a", 200, 10})
		text := good[20:50] + "\n" + good + "\x16\x03\x01 junk\n" + good + good[:len(good)/3]
		trace, got := mustLoadText(t, text, Options{})
		if len(got) != 2 || len(trace.Skipped) != 1 || trace.Skipped[0].Lines != 3 || !strings.Contains(trace.Skipped.String(), "malformed") {
			t.Errorf("%s: %d requests; %s", name, len(got), trace.Skipped)
		}
	}
}

func TestOddRequestsInALog(t *testing.T) {
	const prefix = `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] `
	long := "/" + strings.Repeat("x", 3<<20)
	trace, got := mustLoadText(t, prefix+strings.Join([]string{
		`"-" 408 -`,
		`"\x16\x03\x01" 400 157`,
		`"GET /empty HTTP/1.1" 200 -`,
		`"GET /a b HTTP/1.1" 200 1`,
		`"GET /a c HTTP/1.1" 200 2`,
		`"GET /\" 200 9 HTTP/1.1" 200 3`,
		`"GET /say"hi" HTTP/1.1" 200 4`,
		`"GET ` + long + `1 HTTP/1.1" 200 5`,
		`"GET ` + long + `2 HTTP/1.1" 200 6`,
		`"GET /a HTTP/1.1" 200 lots`,
	}, "\n"+prefix), Options{})
	if want := [][2]int64{{1, 0}, {2, 1}, {3, 2}, {4, 3}, {5, 4}, {6, 5}, {7, 6}}; !slices.Equal(shape(got), want) {
		t.Errorf("got %v", shape(got))
	}
	if want := "skipped 3 lines: 2 with a malformed request (first at line 1), 1 with a malformed size (line 10)"; trace.Skipped.String() != want {
		t.Errorf("got %s", trace.Skipped)
	}
}

func TestALogMayBeginWithManyScanners(t *testing.T) {
	scan := `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "-" 400 0` + "\n"
	if _, got := mustLoadText(t, strings.Repeat(scan, sampleLines)+logOf(logFormats["common"], "", served{"GET", "/a", 200, 1}), Options{}); len(got) != 1 {
		t.Errorf("got %v", got)
	}
}

func TestOtherStatusesAreObjectsOfTheirOwn(t *testing.T) {
	text := logOf(logFormats["common"], "", served{"GET", "/a", 200, 900}, served{"GET", "/a", 301, 20}, served{"GET", "/a", 304, 0}, served{"GET", "/b", 404, 5})
	if _, got := mustLoadText(t, text, Options{Statuses: []int{301}}); !slices.Equal(shape(got), [][2]int64{{1, 900}, {2, 20}, {1, 900}}) {
		t.Errorf("got %v", shape(got))
	}
	_, _, err := loadText(t, logOf(logFormats["common"], "", served{"POST", "/a", 200, 1}), Options{})
	wantError(t, err, "no requests", "1 not GET")
}

func TestJSONLogsTellMore(t *testing.T) {
	startUp := strings.Repeat(`{"level":"info","msg":"ready","url":"http://127.0.0.1:8080"}`+"\n", sampleLines+1)
	trace, got := mustLoadText(t, startUp+`{"msg":"request","method":"GET","uri":"\/a","status":200,"bytes":7,"reason":"too-large"}
{"msg":"purged","url":"/a","bytes":7}
{"msg":"request","method":"GET","uri":"/me","status":200,"bytes":7,"result":"pass","reason":"set-cookie"}
{"request":{"method":"GET","uri":"/me"},"status":200,"size":7,"resp_headers":{"Cache-Control":["max-age=0, private"]}}
{"request":{"method":"GET","uri":"/film"},"status":206,"size":2,"resp_headers":{"Content-Range":["bytes 0-1/6000000000"]}}
{"method":"GET","uri":"/a","status":304}
{"method":"GET","uri":"/a","status":200,"bytes":null}
`, Options{})
	if want := [][2]int64{{1, 7}, {2, 6e9}, {1, 7}}; !slices.Equal(shape(got), want) {
		t.Errorf("got %v; %s", shape(got), trace.Skipped)
	}
	if _, got := mustLoadText(t, `{"id":9007199254740993,"size":1}`, Options{}); got[0].ID != 9007199254740993 {
		t.Errorf("the id became %d", got[0].ID)
	}
}

func TestAHostThatIsTheClientIsNotPartOfTheObject(t *testing.T) {
	for header, format := range map[string]string{
		"host,method,url,response,bytes\n": "%s,GET,/a,200,5\n",
		"":                                 `{"host":"%s","method":"GET","path":"/a","code":200,"size":5}` + "\n",
	} {
		for hosts, objects := range map[string]int64{"192.0.2.1 pc.example 192.0.2.2 2001:db8::1": 1, "a.example 192.0.2.1 192.0.2.1 b.example": 3} {
			text := header
			for host := range strings.FieldsSeq(hosts) {
				text += fmt.Sprintf(format, host)
			}
			trace, got := mustLoadText(t, text, Options{})
			if shape(got)[3][0] != objects || (len(trace.Notes) == 1) != (objects == 1) {
				t.Errorf("%s: got %v; notes %q", text, shape(got), trace.Notes)
			}
		}
	}
}

func TestOurProxysReasonsDecideWhatCouldBeCached(t *testing.T) {
	never := []httpcache.Reason{httpcache.NoStore, httpcache.Private, httpcache.Authorization, httpcache.SetCookie, httpcache.Bypass, httpcache.VaryAll, httpcache.Stream}
	for reason := range httpcache.Reasons {
		_, _, err := loadText(t, fmt.Sprintf(`{"method":"GET","uri":"/a","status":200,"bytes":7,"reason":%q}`, reason), Options{})
		if skipped := err != nil; skipped != slices.Contains(never, reason) {
			t.Errorf("%s: %v", reason, err)
		}
	}
}

func TestUnusableJSONSaysWhatToDo(t *testing.T) {
	for text, want := range map[string]string{
		`{"method":"GET","uri":"/a","octets":1}`:          "--size-column",
		`{"url":"/a","x":` + strings.Repeat("[", 100_000): "line 1",
	} {
		_, _, err := loadText(t, text, Options{})
		wantError(t, err, want)
	}
}

func TestPublishedTextFiles(t *testing.T) {
	// The counts are awk's: the log has 508 GETs with status 200, and 4 of its
	// 13 with 304 follow one.
	log, requests, err := load(t, testenv.Traces(t, "text", "access-combined.log"), Options{})
	if err != nil || len(requests) != 512 || log.Skipped.Lines() != 1300-512 {
		t.Errorf("the log has %d requests; %v", len(requests), err)
	}
	_, requests, err = load(t, testenv.Traces(t, "text", "cloudphysics.csv"), Options{})
	if err != nil || len(requests) != 8000 || requests[0] != (Request{5633898, 42932745, 512}) {
		t.Errorf("the table has %d requests; %v", len(requests), err)
	}
}

func TestAPossibleHostIsNotLeftOutSilently(t *testing.T) {
	for prefix, doubtful := range map[string]bool{
		"a.example.com":                 true,
		"a.example.com:443 192.0.2.1":   true,
		"192.0.2.1 a.example.com":       true,
		"a.example.com - 192.0.2.1":     true,
		`"a.example.com" 192.0.2.1 - -`: true,
		"a.example.com - 192.0.2.1 - -": true,

		"192.0.2.1 - -":               false,
		"client.example.com - -":      false,
		"a.example.com 192.0.2.1 - -": false,

		"Jan 1 00:00:00 web.example.com nginx: 192.0.2.1 - -": false,
	} {
		trace, _ := mustLoadText(t, prefix+` [01/Jan/2024:00:00:00 +0000] "GET / HTTP/1.1" 200 100`+"\n", Options{})
		if noted := strings.Contains(fmt.Sprint(trace.Notes), "may be the host"); noted != doubtful {
			t.Errorf("%s: the notes are %q", prefix, trace.Notes)
		}
	}
}
