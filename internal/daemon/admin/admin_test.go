package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/proxy"
)

// recorder is a Daemon that notes what reaches it.
type recorder struct {
	state   State
	err     error
	changes int
	purge   proxy.Purge
}

func (r *recorder) State() State   { return r.state }
func (r *recorder) Status() Status { return Status{State: r.state} }

func (r *recorder) Purge(_ context.Context, purge proxy.Purge) (int, error) {
	r.changes++
	r.purge = purge
	return 3, r.err
}

func (r *recorder) Inspect(*http.Request) ([]proxy.Finding, error) { return nil, nil }

func (r *recorder) PurgeHint(proxy.Purge) string { return "" }

func (r *recorder) Reload(context.Context) (Reloaded, error) {
	r.changes++
	return Reloaded{}, r.err
}

func newAPI(settings config.Admin) (*Handler, *recorder) {
	daemon := &recorder{state: Ready}
	return NewHandler(daemon, prometheus.NewRegistry(), settings), daemon
}

// send takes a request such as "GET /metrics", and headers as "Name: value".
func send(h http.Handler, request, body string, headers ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(request, " ")
	req := httptest.NewRequest(method, path, strings.NewReader(body))
	req.Host = "127.0.0.1:8081"
	req.Header.Set("Content-Type", "application/json")
	for _, line := range headers {
		if name, value, _ := strings.Cut(line, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Set(name, value)
		}
	}
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, req)
	return answer
}

const purgeAll = `{"all": true}`

var guardedRequests = []string{"GET /metrics", "HEAD /metrics", "GET /v1/status", "POST /v1/purge", "POST /v1/reload", "GET /debug/pprof/mutex"}

// expect sends every guarded request, and checks that refused ones change nothing.
func expect(t *testing.T, settings config.Admin, status int, headers ...string) {
	t.Helper()
	settings.Pprof = true
	h, daemon := newAPI(settings)
	for _, request := range guardedRequests {
		if got := send(h, request, purgeAll, headers...).Code; got != status {
			t.Errorf("%s with %q: status %d, want %d", request, headers, got, status)
		}
	}
	if (daemon.changes > 0) != (status == http.StatusOK) {
		t.Errorf("with %q, %d changes reached the daemon", headers, daemon.changes)
	}
}

func TestTokenGuardsAllButHealthAndTheEmptyPage(t *testing.T) {
	settings := config.Admin{Token: "s3cret"}
	expect(t, settings, http.StatusUnauthorized)
	for _, wrong := range []string{"Bearer", "Bearer ", "Bearer s3cre", "Bearer s3crets", "Bearer S3CRET", "Basic s3cret", "s3cret"} {
		expect(t, settings, http.StatusUnauthorized, "Authorization: "+wrong)
	}
	expect(t, settings, http.StatusOK, "Authorization: Bearer s3cret")
	expect(t, settings, http.StatusOK, "Authorization: bearer s3cret", "Host: cache1.internal:8081")

	h, _ := newAPI(settings)
	for request, want := range map[string]int{"GET /healthz": 200, "HEAD /readyz": 200, "GET /": 200, "GET /other": 401, "GET /metrics?token=s3cret": 401} {
		if got := send(h, request, "").Code; got != want {
			t.Errorf("%s without the token: status %d, want %d", request, got, want)
		}
	}
}

func TestReboundNameIsRefused(t *testing.T) {
	settings := config.Admin{Hosts: []string{"Admin.Internal"}}
	for _, host := range []string{"rebound.example:8081", "127.0.0.1.rebound.example", "localhost.rebound.example:8081", "0.0.0.0:8081", ""} {
		expect(t, settings, http.StatusForbidden, "Host: "+host, "Sec-Fetch-Site: same-origin")
	}
	for _, host := range []string{"localhost:9999", "LOCALHOST", "[::1]:8081", "127.0.0.2:8081", "admin.internal:8081"} {
		expect(t, settings, http.StatusOK, "Host: "+host)
	}
	h, _ := newAPI(settings)
	if got := send(h, "GET /readyz", "", "Host: 10.0.0.7:8081").Code; got != http.StatusOK {
		t.Errorf("a probe by another name: status %d", got)
	}
}

func TestOtherSitesPagesAreRefused(t *testing.T) {
	for _, header := range []string{
		"Origin: https://other.example", "Origin: null", "Origin: http://127.0.0.1:3000", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
	} {
		expect(t, config.Admin{}, http.StatusForbidden, header)
	}
	expect(t, config.Admin{}, http.StatusOK, "Origin: http://127.0.0.1:8081")
	expect(t, config.Admin{}, http.StatusOK, "Sec-Fetch-Site: same-origin")

	h, daemon := newAPI(config.Admin{})
	navigation := []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}
	if got := send(h, "GET /metrics", "", navigation...).Code; got != http.StatusOK {
		t.Errorf("following a link: status %d", got)
	}
	for _, request := range []string{"POST /v1/purge", "POST /v1/reload"} {
		send(h, request, purgeAll, navigation...)
		send(h, request, purgeAll, "Referer: https://other.example/page")
		for _, formType := range []string{"text/plain", "application/x-www-form-urlencoded", "multipart/form-data; boundary=x", "text/plain; x=application/json", ""} {
			send(h, request, purgeAll, "Content-Type: "+formType)
		}
		send(h, strings.Replace(request, "POST", "GET", 1), purgeAll)
	}
	if daemon.changes > 0 {
		t.Errorf("forms made %d changes", daemon.changes)
	}
}

func TestAnswers(t *testing.T) {
	h, daemon := newAPI(config.Admin{})
	check := func(answer *httptest.ResponseRecorder, status int, body string) {
		t.Helper()
		if answer.Code != status || !strings.Contains(answer.Body.String(), body) {
			t.Errorf("got %d %s, want %d %s", answer.Code, answer.Body, status, body)
		}
	}
	check(send(h, "POST /v1/purge", `{"tag": "a", "soft": true}`, "Content-Type: application/json; charset=utf-8"), 200, `{"purged":3}`)
	if want := (proxy.Purge{Tag: "a", Soft: true}); daemon.purge != want {
		t.Errorf("purged %+v, want %+v", daemon.purge, want)
	}
	check(send(h, "POST /v1/reload", "", "Content-Type: "), 200, `{"reloaded":true,"needs_restart":[]}`)
	check(send(h, "GET /v1/stats", ""), 404, "did you mean /v1/status?")
	check(send(h, "GET /debug/pprof/", ""), 404, "admin.pprof")
	check(send(h, "GET /v1/purge", ""), 405, "takes POST")
	check(send(h, "POST /v1/status", ""), 405, "takes GET")
	check(send(h, "POST /v1/purge", strings.Repeat(" ", maxBodySize+1)), 413, "at most")

	daemon.err = errors.New("no good")
	check(send(h, "POST /v1/reload", ""), 400, `{"error":"no good"}`)
	daemon.err = ErrStopping
	check(send(h, "POST /v1/purge", purgeAll), 503, "shutting down")
	for _, daemon.state = range []State{Loading, Draining, Stopping} {
		check(send(h, "GET /readyz", ""), 503, string(daemon.state))
		check(send(h, "GET /healthz", ""), 200, "ok")
	}
}

var badPurges = map[string]string{
	``:                           "one JSON object",
	`["/a"]`:                     "one JSON object",
	`{"url": "/a"`:               "one JSON object",
	`{"url": "/a"}{"url": "/b"}`: "one JSON object",
	`{"url": "/a", "url": "/b"}`: `"url" is given twice`,
	`{"url": ["/a"]}`:            `"url" takes one string`,
	`{"all": "false"}`:           `"all" takes true or false`,
	`{"all": true, "sfot": 1}`:   `unknown field "sfot"; did you mean "soft"?`,
	"{\"url\": \"/caf\xe9\"}":    "UTF-8",
}

func TestBadPurgesAreExplained(t *testing.T) {
	for body, want := range badPurges {
		if _, err := parsePurge([]byte(body)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", body, err, want)
		}
	}
}

func FuzzParsePurge(f *testing.F) {
	f.Add(`{"prefix": "/a\u00e9", "soft": true, "tag": null}`)
	for body := range badPurges {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		got, err := parsePurge([]byte(body))
		if err != nil {
			return
		}
		var want proxy.Purge
		if err := json.Unmarshal([]byte(strings.TrimPrefix(body, "\ufeff")), &want); err != nil || got != want {
			t.Fatalf("read %+v, but encoding/json reads %+v, %v", got, want, err)
		}
	})
}
