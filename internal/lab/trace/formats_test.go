package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// serverLogs are lines as servers write them. Each stands for a request at
// 1706709909 that took the origin 250 ms, if it has that time.
var serverLogs = map[string]struct {
	header, line string
	// note is a part of the one note that is due.
	note string
}{
	"Envoy":            {line: `[2024-01-31T14:05:09.310Z] "METHOD TARGET HTTP/2" STATUS - 77 SIZE 260 250 "192.0.2.1, 192.0.2.2" "a "b" c" "9f2c" "HOST" "tcp://192.0.2.9:80"`},
	"Istio":            {line: `web-1 istio-proxy [2024-01-31T14:05:09.310Z] "METHOD TARGET HTTP/1.1" STATUS DC,UF via_upstream - "-" 77 SIZE 260 250 "-" "x" "9f2c" "HOST:80" "-" inbound|80|| - -`},
	"old Istio":        {line: `[2024-01-31T14:05:09.310Z] "METHOD TARGET HTTP/1.1" STATUS - "-" "-" 77 SIZE 260 250 "-" "x" "9f2c" "HOST" "-" -`},
	"HAProxy":          {line: `Jan 31 14:05:09 lb haproxy[7]: ::1:5 [31/Jan/2024:14:05:09.726] in~ app/a 0/0/1/250/251 STATUS SIZE - - --VN 6/6/0/0/+1 0/0 {|HOST|x y} {|||} "METHOD TARGET HTTP/1.1"`, note: "a guess"},
	"HAProxy, HTTP/2":  {line: `192.0.2.1:5 [31/Jan/2024:14:05:09.726] in app/<NOSRV> 0/-1/-1/250/251 STATUS +SIZE - - ---- 6/6/0/0/0 0/0 "METHOD https://HOSTTARGET HTTP/2.0"`, note: "logasap"},
	"Squid":            {line: `1706709909.100    250 192.0.2.1 TCP_MISS/STATUS SIZE METHOD http://HOSTTARGET - HIER_DIRECT/192.0.2.9 text/html`},
	"ALB":              {line: `h2 2024-01-31T14:05:09.120000Z app/lb/01 192.0.2.1:4 192.0.2.9:80 0.001 0.250 -1 STATUS - 77 SIZE "METHOD https://HOST:443TARGET HTTP/2.0" "x" - -`},
	"ELB":              {line: `2024-01-31T14:05:09.120000Z lb 192.0.2.1:4 - 0.00004 0.25 0.00003 STATUS 502 77 SIZE "METHOD http://HOST:80TARGET HTTP/1.1"`},
	"S3":               {line: `79a5 HOST [31/Jan/2024:14:05:09 +0000] 192.0.2.1 arn:aws:iam::1:user/a 3E57 REST.GET.OBJECT k "METHOD TARGET HTTP/1.1" STATUS - SIZE 9000 260 250 "-" "x" -`},
	"Proxy Manager":    {line: `[31/Jan/2024:14:05:09 +0000] - 502, 200 STATUS - METHOD https HOST "TARGET" [Client ::1] [Length SIZE] [Gzip 2.50] [Sent-to app] "x" "-"`},
	"its redirections": {line: `[31/Jan/2024:14:05:09 +0000] STATUS - METHOD http HOST "TARGET" [Client ::1] [Length SIZE] [Gzip -] "x" "-"`},
	"Cloud Foundry":    {line: `HOST - [2024-01-31T14:05:09.1Z] "METHOD TARGET HTTP/1.1" STATUS 77 SIZE "-" "x" "192.0.2.1:4" "192.0.2.9:80" x_forwarded_for:"-"`},
	"Alibaba":          {line: `[31/Jan/2024:22:05:09 +0800] 192.0.2.1 - 250 "-" "METHOD http://HOSTTARGET" STATUS 77 SIZE MISS "x" "text/html"`},
	"lighttpd":         {line: `192.0.2.1 HOST - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE "-" "x"`},
	"no ident":         {line: `HOST 192.0.2.1 - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE`},
	"host last":        {line: `::1 - - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE "-" "x y" "HOST" 0.250`, note: "--log-format"},
	"labels":           {line: `::1 - - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE "-" "x" host=HOST rt=9.000 uct="0.001" urt="3.000, 0.250"`},
	"status first":     {line: `::1 - - [31/Jan/2024:14:05:09 +0000] STATUS "METHOD http://HOSTTARGET HTTP/1.1" SIZE "-" "x"`},
	"unknown":          {line: `2024-01-31T14:05:09+00:00 ::1 "METHOD http://HOSTTARGET HTTP/1.1" STATUS SIZE`, note: "--log-format"},
	"IIS": {
		header: "#Software: IIS\n#Fields: date time cs-method cs-uri-stem cs-uri-query cs(User-Agent) cs-host sc-status sc-bytes cs-bytes time-taken\n",
		line:   `2024-01-31 14:05:09 METHOD /PATH QUERY "x+y HOST STATUS SIZE 77 250`,
	},
	"CloudFront": {
		header: "#Version: 1.0\n#Fields: date time sc-bytes cs-method cs(Host) cs-uri-stem sc-status cs-uri-query x-host-header time-taken\n",
		line:   "2024-01-31\t14:05:09\tSIZE\tMETHOD\td1.cloudfront.net\t/PATH\tSTATUS\tQUERY\tHOST\t0.250\tnew",
	},
	"CloudFront, no header": {line: "2024-01-31\t14:05:09\tAMS1\tSIZE\t::1\tMETHOD\td1.cloudfront.net\t/PATH\tSTATUS\t-\tx\tQUERY\t-\tMiss\tid==\tHOST\thttps"},
	"Akamai":                {line: `{"reqTimeSec":"1706709909.250","bytes":"SIZE","statusCode":"STATUS","reqHost":"HOST","reqMethod":"METHOD","reqPath":"PATH","queryStr":"QUERY","cacheStatus":"0","turnAroundTimeMSec":"250"}`},
	"Envoy's JSON":          {line: `{"start_time":"2024-01-31T14:05:09.1Z","method":"METHOD","path":"TARGET","response_code":STATUS,"bytes_received":77,"bytes_sent":SIZE,"duration":260,"upstream_service_time":"250","authority":"HOST"}`},
	"Traefik":               {line: `{"DownstreamContentSize":SIZE,"DownstreamStatus":STATUS,"Duration":260000000,"OriginDuration":250000000,"RequestHost":"HOST","RequestMethod":"METHOD","RequestPath":"TARGET","StartUTC":"2024-01-31T14:05:09.7Z"}`},
	"Azure":                 {line: `{"time":"2024-01-31T14:05:09.1200000Z","properties":{"httpMethod":"METHOD","requestUri":"https://HOST:443TARGET","requestBytes":"77","responseBytes":"SIZE","httpStatusCode":"STATUS","timeTaken":"0.250"}}`},
	"Google":                {line: `{"httpRequest":{"requestMethod":"METHOD","requestUrl":"https://HOSTTARGET","requestSize":"77","status":STATUS,"responseSize":"SIZE","latency":"0.250s"},"timestamp":"2024-01-31T14:05:09.1Z"}`},
	"shipped":               {line: `{"host":"node1","event":{"ts":1706709909,"host":"HOST","request":"METHOD TARGET HTTP/1.1","request_uri":"TARGET","status":STATUS,"bytes":SIZE}}`},
	"hostname":              {line: `{"ts":1706709909,"hostname":"HOST","method":"METHOD","uri":"TARGET","status":STATUS,"bytes":SIZE}`, note: "a guess"},
	"logfmt":                {line: `app[router]: time=2024-01-31T14:05:09Z method=METHOD path="TARGET" host=HOST fwd="a b" duration=250ms status=STATUS bytes=SIZE`},
	"LTSV":                  {line: "time:[31/Jan/2024:14:05:09 +0000]\thost:192.0.2.1\tvhost:HOST\treq:METHOD TARGET HTTP/1.1\tstatus:STATUS\tsize:SIZE\tapptime:0.250"},
	"HAR":                   {line: harEntry},
}

const harEntry = `{"startedDateTime":"2024-01-31T14:05:09.1Z","time":260,"request":{"method":"METHOD","url":"https://HOSTTARGET#top","bodySize":77},` +
	`"response":{"status":STATUS,"content":{"size":99999,"text":"}]\"\\"},"bodySize":-1,"_transferSize":SIZE},"timings":{"wait":250}}`

// siteShape is what siteLines must give.
var siteShape = [][2]int64{{1, 1000}, {2, 30}, {3, 2000}, {4, 2001}, {1, 1000}}

// siteLines writes the same requests to two hosts in any format.
func siteLines(format string) (lines []string) {
	for _, r := range [][6]string{
		{"GET", "a.example", "x", "-", "200", "1000"}, {"GET", "b.example", "x", "-", "200", "30"},
		{"GET", "a.example", "7", "v=1", "200", "2000"}, {"GET", "a.example", "7", "v=2", "200", "2001"},
		{"POST", "a.example", "x", "-", "200", "5"}, {"GET", "a.example", "y", "-", "404", "9"}, {"GET", "a.example", "x", "-", "304", "0"},
	} {
		target := strings.TrimSuffix("/"+r[2]+"?"+r[3], "?-")
		lines = append(lines, strings.NewReplacer("METHOD", r[0], "HOST", r[1], "PATH", r[2], "QUERY", r[3], "TARGET", target, "STATUS", r[4], "SIZE", r[5]).Replace(format))
	}
	return lines
}

func siteLog(format string) string { return strings.Join(siteLines(format), "\n") + "\n" }

func wantSite(t *testing.T, text string, o Options) *Trace {
	t.Helper()
	trace, got := mustLoadText(t, text, o)
	if !slices.Equal(shape(got), siteShape) || got[0].Time != 1706709909 || trace.Skipped.Of(Uncacheable).Bytes() != 14 {
		t.Errorf("got %v at time %d; %+v", shape(got), got[0].Time, trace.Skipped)
	}
	return trace
}

func TestServersOwnFormats(t *testing.T) {
	for name, log := range serverLogs {
		t.Run(name, func(t *testing.T) {
			lines := siteLines(log.line)
			trace := wantSite(t, log.header+siteLog(log.line)+lines[0][:len(lines[0])/3], Options{})
			if notes := strings.Join(trace.Notes, "\n"); !strings.Contains(notes, log.note) || (log.note == "" && notes != "") {
				t.Errorf("notes %q", notes)
			}
			timed := strings.Contains(log.line, "250") || strings.Contains(log.line, "0.25")
			if got := detailsOf(t, trace)[0].OriginTime; timed && got != 250*time.Millisecond {
				t.Errorf("the origin took %v", got)
			}
		})
	}
}

func TestLogsInsideJSON(t *testing.T) {
	for name, wrapper := range map[string]string{
		"Docker":     `{"log":%s,"stream":"stdout","time":"2030-01-01T00:00:00Z"}`,
		"journald":   `{"__REALTIME_TIMESTAMP":"1","_HOSTNAME":"web1","MESSAGE":%s}`,
		"Filebeat":   `{"log":{"offset":7,"file":{"path":"/a.log"}},"message":%s,"id":"x","size":1}`,
		"CloudWatch": "{\"events\": [\n {\"timestamp\": 1,\n \"message\": %s}]}",
	} {
		for _, format := range []string{"lighttpd", "Envoy", "Traefik", "logfmt"} {
			t.Run(name+" "+format, func(t *testing.T) {
				var text string
				for _, l := range append([]string{"starting"}, siteLines(serverLogs[format].line)...) {
					text += fmt.Sprintf(wrapper, strconv.Quote(l+"\n")) + "\n"
				}
				wantSite(t, text, Options{})
			})
		}
	}
	long := logOf(logFormats["common"], "", served{"GET", "/" + strings.Repeat("x", 20<<10), 200, 5})
	first := logOf(logFormats["common"], "", served{"GET", "/a", 200, 1})
	_, got := mustLoadText(t, fmt.Sprintf("{\"log\":%q}\n{\"log\":%q}\n{\"log\":%q}\n", first, long[:16<<10], long[16<<10:]), Options{})
	if !slices.Equal(shape(got), [][2]int64{{1, 1}, {2, 5}}) {
		t.Errorf("a line in pieces: got %v", shape(got))
	}
}

func jsonDocuments() map[string]string {
	records := siteLines(serverLogs["Azure"].line)
	list, entries := strings.Join(records, ","), strings.Join(siteLines(harEntry), ",")
	har := `{"log":{"version":"1.2","pages":[{"id":"p","title":"entries"}],"entries":[` + entries +
		`,{"startedDateTime":"","request":{"url":"data:,x"}},{"_fromCache":"disk","request":{"url":"http://a.example/x"}}]}}`
	spread := strings.NewReplacer(`{"`, "{\n  \"", `,"`, ",\n  \"")
	return map[string]string{
		"list":         "[" + list + "]",
		"spread list":  spread.Replace("[\n" + list + "\n]"),
		"jq":           spread.Replace(strings.Join(records, "\n")),
		"event hub":    `{"records":[` + strings.Join(records[:2], ",") + "]}\n" + `{"records":[` + strings.Join(records[2:], ",") + "]}",
		"search":       `{"took":1,"timed_out":false,"hits":{"total":{"value":7},"hits":[{"_id":"x","_source":` + strings.Join(records, `},{"_source":`) + `}]}}`,
		"HAR in text":  strings.ReplaceAll(har, `"status":200`, `"status":"200"`),
		"HAR":          har,
		"indented HAR": "\ufeff" + strings.ReplaceAll(spread.Replace(har), "\n", "\r\n"),
	}
}

func TestJSONDocuments(t *testing.T) {
	for name, text := range jsonDocuments() {
		t.Run(name, func(t *testing.T) {
			wantSite(t, text, Options{})
			_, _, err := loadText(t, text[:len(text)-1], Options{})
			wantError(t, err, "line ", "truncated")
		})
	}
}

func TestSmallerFormats(t *testing.T) {
	const at = "[31/Jan/2024:14:05:09 +0000]"
	hosts := func(format, a, b string) string {
		return logOf(format, a, served{"GET", "/a", 200, 5}) + logOf(format, b, served{"GET", "/a", 200, 5})
	}
	two, one := [][2]int64{{1, 5}, {2, 5}}, [][2]int64{{1, 5}, {1, 5}}
	for name, c := range map[string]struct {
		text string
		want [][2]int64
		note string
	}{
		"IPv6 hosts":        {hosts(logFormats["host: vhost"], "[2001:db8::1]", "[2001:db8::2]"), two, ""},
		"without a port":    {hosts(logFormats["host: no port"], "[2001:db8::1]", "[2001:db8::2]"), two, ""},
		"without brackets":  {hosts(logFormats["host: vhost"], "2001:db8::1", "2001:db8::2"), two, ""},
		"after the time":    {hosts(logFormats["host: after time"], "[2001:db8::1]", "[2001:db8::2]"), two, ""},
		"servers, no hosts": {hosts(logFormats["common"]+` "-" "x" %[1]s`, "web1.example", "web2.example"), one, "left the field"},
		"volumes":           {"time,volume,lbn,size\n1,a,7,5\n2,b,7,5\n3,a,7,5\n4,b,7,5\n", slices.Concat(two, two), ""},
		"devices":           {`{"device":1,"offset":7,"size":5}` + "\n" + `{"device":2,"offset":7,"size":5}`, two, "for the disk"},
		"browsers' devices": {"url,device,size\n/a,phone,5\n/a,desktop,5\n", one, ""},
		"a hostname column": {"hostname,url,status,size\na,/a,200,5\nb,/a,200,5\n", one, `left "hostname"`},
		"new #Fields":       {"#Fields: cs-uri-stem sc-bytes cs-bytes\n/a 5 9\n#Fields: cs-bytes sc-bytes cs-uri-stem\n9 5 /b\n", two, ""},
		"above #Fields":     {"9 7 /c\n#Fields: sc-bytes cs-bytes cs-uri-stem\n5 9 /a\n5 9 /b\n", two, ""},
		"two numbers":       {hosts(logFormats["common"]+" 4711", "", ""), one, "two numbers"},
		"JSON above a log":  {`{"level":"info","msg":"ready"}` + "\n" + hosts(logFormats["common"], "", ""), one, ""},
		"colours":           {hosts("\x1b[36mweb |\x1b[0m "+logFormats["host: vhost"], "a.example", "b.example"), two, ""},
		"IIS's own":         {"::1, -, 2/23/2024, 2:12:46, W3SVC1, WEB, ::1, 3, 285, 5, 200, 0, GET, /, -,\n::1, -, 2/23/2024, 2:12:47, W3SVC1, WEB, ::1, 3, 285, 5, 200, 0, GET, /, a=1,\n", two, ""},
		"bunny.net":         {"HIT|200|1706709909421|5|390|::1|-|https://a.example/|WA|x y|9f|DE\nMISS|200|1706709909421|5|390|::1|-|https://b.example/|WA|x|9f|DE\n", two, ""},
		"Akamai's text":     {"1 4242 100 9f 1706709909.1 5 ::1 200 HTTPS a.example GET x 443 5\n1 4242 100 9f 1706709909.1 5 ::1 200 HTTPS b.example GET x 443 5\n", two, "queries"},
		"no queries":        {strings.Repeat("1706709909.1 3 ::1 TCP_HIT/200 5 GET http://a.example/? - NONE/- -\n", 2), one, "strip_query_terms"},
		"ssl_request_log":   {strings.Repeat(at+" ::1 TLSv1.3 AES \"GET /a HTTP/1.1\" 5\n", 2), one, "no status"},
		"a quoted status":   {strings.Repeat("::1 - - "+at+" GET /a HTTP/1.1 \"200\" 5 \"-\" \"x\"\n", 2), one, ""},
		"a part on S3":      {"o b " + at + ` ::1 - 3E REST.GET.OBJECT k "GET /k HTTP/1.1" 206 - 2 5 9 8 "-"`, one[:1], ""},
		"copytruncate":      {strings.Repeat("\x00", 72_000) + hosts(logFormats["host: no port"], "a.example", "b.example"), two, "72,000 zero bytes"},
		"a crash":           {"id,size\n" + strings.Repeat("#\n", 300) + "7,5\n\x00\x00\x00\x00#\n7,5\n", one, ""},
	} {
		t.Run(name, func(t *testing.T) {
			trace, got := mustLoadText(t, c.text, Options{})
			if notes := strings.Join(trace.Notes, "\n"); !slices.Equal(shape(got), c.want) || !strings.Contains(notes, c.note) || (c.note == "" && notes != "") {
				t.Errorf("got %v; notes %q", shape(got), notes)
			}
		})
	}
}

func TestErrorsNameTheLimitOrTheMissingField(t *testing.T) {
	for name, c := range map[string]struct{ text, want string }{
		"late header":     {strings.Repeat("About this export\n", 250) + "time,id,size\n1,2,3\n", "line 251: the header or first request is past the limit of 200 lines"},
		"late request":    {strings.Repeat("# x\n", 500) + siteLog(serverLogs["Envoy"].line), "line 501: the header or first request is past the limit"},
		"long cell":       {"id,note,size\n1,\"" + strings.Repeat("x, y\n", 101) + "\",5\n", "line 2: a quote opens here and is not closed within the limit of 100 lines"},
		"deep field":      {`{"a":{"b":{"c":{"d":{"url":"/a","size":1}}}}}`, `"a.b.c.d" are past the limit of 4 levels`},
		"no sc-bytes":     {"#Fields: date time cs-uri-stem sc-status\n2024-01-31 10:00:00 /a 200\n", "line 1: #Fields has no sc-bytes"},
		"sc-bytes ceases": {"#Fields: cs-uri-stem sc-bytes\n/a 5\n#Fields: cs-uri-stem cs-bytes\n/a 5\n", "input: line 3: #Fields has no sc-bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			_, _, err := loadText(t, c.text, Options{})
			wantError(t, err, c.want)
		})
	}
}

// pastedFormats maps a format, as people paste one, to a line that it writes.
var pastedFormats = map[string]string{
	`$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_user_agent" $host $upstream_response_time`:                                                             `::1 - Jo Doe [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE "a \" b" HOST 3.000, 0.250`,
	"log_format  main  '$host $remote_addr $remote_user [$time_local] '  # who\r\n   '\"$request\" $upstream_status $status '\n \"$bytes_sent ${upstream_header_time}s\";":                       `Jan 31 14:05:09 web nginx: HOST ::1 - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" 502, 200 : 200 STATUS SIZE 0.250s`,
	`log_format j escape=json '{"t":"$time_iso8601","m":"$request_method",' '"u":"$scheme://$host$uri$is_args$args","r":"$http_referer","s":$status,"b":$body_bytes_sent,"o":"$request_time"}';`: `{"t":"2024-01-31T14:05:09+00:00","m":"METHOD","u":"https://HOSTTARGET","r":"","s":STATUS,"b":SIZE,"o":"0.250"}`,
	`'$msec\t$request_method\t$http_user_agent\t$http_host\t$request_uri\t$status\t$content_length\t$body_bytes_sent\t$request_time'`:                                                            "1706709909.123\tMETHOD\ta b\tHOST\tTARGET\tSTATUS\t77\tSIZE\t0.250",
	`"$time_local" "$host" "$request" "$status" "$bytes_sent" "$request_time"`:                                                                                                                   `"31/Jan/2024:14:05:09 +0000" "HOST" "METHOD TARGET HTTP/1.1" "STATUS" "SIZE" "0.250"`,
	"LogFormat \"%v:%p %h %l %u %t \\\"%r\\\" \\\n%>s %I %O \\\"%!200,304{Referer}i\\\" %D\" vhost_timed":                                                                                        `HOST:443 ::1 - - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS 77 SIZE "-" 250000`,
	`%{%Y-%m-%d}t %{%T}t.%{msec_frac}t %{Host}i %m %U%q 100%% %<s %B %{ms}T`:                                                                                                                     `2024-01-31 14:05:09.123 HOST METHOD TARGET 100% STATUS SIZE 250`,
	`CustomLog "logs/a b" "[%{%d/%b/%Y %T %z}t] %V \"%r\" %s %b %{Varnish:time_firstbyte}x" env=!quiet`:                                                                                          `[31/Jan/2024 14:05:09 +0000] HOST "METHOD TARGET HTTP/1.1" STATUS SIZE 0.250000`,
}

func TestLogFormatsAsPeoplePasteThem(t *testing.T) {
	for format, line := range pastedFormats {
		t.Run(format, func(t *testing.T) {
			trace := wantSite(t, siteLog(line)+"junk\n", Options{LogFormat: format})
			if got := detailsOf(t, trace)[0].OriginTime; got != 250*time.Millisecond || len(trace.Notes) > 0 || trace.Skipped.Of(Unread).Lines() != 1 {
				t.Errorf("the origin took %v; notes %q; %s", got, trace.Notes, trace.Skipped)
			}
			var wrapped string
			for _, l := range siteLines(line) {
				wrapped += fmt.Sprintf("{\"log\":%q}\n", l+"\n")
			}
			wantSite(t, wrapped, Options{LogFormat: format})
		})
	}
	longer := siteLog(`HOST:80 ::1 - - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE "-" "x" "more"`)
	if trace := wantSite(t, longer, Options{LogFormat: "vhost_combined"}); len(trace.Notes) != 1 {
		t.Errorf("a short format has notes %q", trace.Notes)
	}
}

func TestBadLogFormats(t *testing.T) {
	for format, want := range map[string]string{
		` -  [] ""`:                    "single quotes",
		`$status $body_bytes_sent`:     "$request_uri",
		`%h "%r" %>s`:                  "no size",
		`$request $status$bytes_sent`:  "between status and bytes_sent",
		`$uri $bytes_sent $status $x`:  "line 1: \"/a 5 soon x\" does not match --log-format, which fails at its field 3 (status)",
		strings.Repeat("$uri ", 4<<10): "limit of 16 KiB",
	} {
		_, _, err := loadText(t, "/a 5 soon x\n", Options{LogFormat: format})
		wantError(t, err, want)
	}
}

func TestMatchingALineIsBounded(t *testing.T) {
	p, err := compileLogFormat(strings.Repeat("$x ", 40) + "$uri $bytes_sent")
	if err != nil || p.parse([]byte(strings.Repeat("a ", 5000)), new(entry)) {
		t.Errorf("matched, or %v", err)
	}
}
