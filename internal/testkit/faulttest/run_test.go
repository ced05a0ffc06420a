package faulttest

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestMain(m *testing.M) { testbin.Main(m) }

func TestNoClientGetsAWrongBody(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	options := Options{Seed: 1, Requests: 20_000, Clients: 24}
	if testing.Short() {
		options.Requests = 8_000
	}
	report, err := Run(options)
	if err != nil {
		t.Fatal(err)
	}
	if report.Whole < int64(options.Requests)/2 {
		t.Errorf("only %d of %d requests were answered whole", report.Whole, options.Requests)
	}
	status := report.Status
	exercised := map[string]int64{
		"a 5xx": report.Refused, "a broken body": report.Broken, "a client leaving": report.Abandoned, "a purge": report.Purges,
		"an eviction": int64(status.Evictions), "the lane": int64(status.LaneRequests), "a switch": int64(len(status.Switches)),
	}
	for _, result := range []string{"hit", "miss", "collapsed", "stale", "revalidated", "pass"} {
		exercised["the result "+result] = int64(status.Requests[result])
	}
	for what, n := range exercised {
		if n == 0 {
			t.Errorf("the run never exercised %s", what)
		}
	}
}

func TestNoClientGetsAWrongBodyFromSlicesOrTheDisk(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	report, err := Run(Options{Seed: 1, Requests: 8_000, Clients: 24, Disk: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	status := report.Status
	if status.Disk.Hits == 0 || status.Disk.WrittenBytes < diskCapacity || status.MissReasons["partial"] == 0 || report.Whole < 4000 {
		t.Errorf("the run exercised too little: %d whole, %+v, %v", report.Whole, status.Disk, status.MissReasons)
	}
}

func TestNoClientGetsAWrongBodyOverHTTP2(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, disk := range []string{"", t.TempDir()} {
		report, err := Run(Options{Seed: 1, Requests: 5_000, Clients: 24, Disk: disk, HTTP2: true})
		if err != nil {
			t.Fatal(err)
		}
		if int64(report.Status.Protocols["HTTP/2.0"]) < report.Whole || report.Whole < 2500 || report.Broken == 0 || report.Abandoned == 0 {
			t.Errorf("the run exercised too little: %+v", report)
		}
	}
}

func TestNoClientGetsAWrongBodyInAnyCoding(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, disk := range []string{"", t.TempDir()} {
		report, err := Run(Options{Seed: 1, Requests: 5_000, Clients: 24, Disk: disk, Compress: true})
		if err != nil {
			t.Fatal(err)
		}
		if report.Whole < 2500 || report.Broken == 0 || report.FurtherEncodings == 0 {
			t.Errorf("the run exercised too little: %+v", report)
		}
	}
}

func TestNothingPurgedComesBackAfterAKill(t *testing.T) {
	report, err := RunKills(Options{Seed: 1, Clients: 8, Disk: t.TempDir()}, testbin.Path(t, "scion-proxy"), 5)
	if err != nil {
		t.Fatal(err)
	}
	if report.Recovered == 0 {
		t.Errorf("no start found anything: %+v", report)
	}
}

func TestCheckCatchesEachKindOfFault(t *testing.T) {
	s := newSite(Options{Seed: 1})
	right := edition{object: 2*int(private) + 1, version: 2, audience: 7}
	body := s.body(right)
	type answer struct {
		*http.Response
		body []byte
	}
	other := func(e edition) func(*answer) {
		return func(a *answer) {
			a.Header.Set("Etag", e.tag())
			a.body = s.body(e)
		}
	}
	encoded := func(tagged string, content []byte) func(*answer) {
		return func(a *answer) {
			a.Header.Set("Etag", fmt.Sprintf(`W/%s-%s"`, strings.TrimSuffix(right.tag(), `"`), tagged))
			a.Header.Set("Content-Encoding", "gzip")
			a.body = content
		}
	}
	for fault, spoil := range map[string]func(*answer){
		"":               func(*answer) {},
		"short":          func(a *answer) { a.body = body[:len(body)-1] },
		"long":           func(a *answer) { a.body = append(bytes.Clone(body), 0) },
		"mixed":          func(a *answer) { a.body = append(bytes.Clone(body[:len(body)/2]), body[:(len(body)+1)/2]...) },
		"wrong length":   func(a *answer) { a.ContentLength = 1 },
		"another object": other(edition{right.object + 1, 2, 7}),
		"another user":   other(edition{right.object, 2, 8}),
		"purged":         other(edition{right.object, 1, 7}),
		"cookie":         func(a *answer) { a.Header.Set("Set-Cookie", "user=8") },
		"short gzip":     encoded("gzip", gzipped(body[:len(body)-1])),
		"damaged gzip":   encoded("gzip", damaged(gzipped(body))),
		"plain as gzip":  encoded("gzip", body),
		"tag of br":      encoded("br", gzipped(body)),
		"unasked 304":    func(a *answer) { a.StatusCode, a.body = http.StatusNotModified, nil },
		"unasked 206": func(a *answer) {
			a.StatusCode, a.body = http.StatusPartialContent, body[:1]
			a.Header.Set("Content-Range", fmt.Sprint("bytes 0-0/", len(body)))
		},
	} {
		a := answer{&http.Response{StatusCode: http.StatusOK, ContentLength: -1, Header: http.Header{"Etag": {right.tag()}}}, body}
		spoil(&a)
		err := s.check(question{method: http.MethodGet, object: right.object, user: 7, oldest: 2, offer: "gzip"}, a.Response, a.body, true)
		if (err != nil) != (fault != "") {
			t.Errorf("fault %q: got %v", fault, err)
		}
	}
}
