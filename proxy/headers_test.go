package proxy_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

type values = map[string]string

func TestResponseHeadersApplyToWhatIsStored(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(200, "0123456789", fresh, etag, "Surrogate-Key: a", "Server: one", "Server: two", "Vary: Accept", "Content-Type: text/plain")
		s.Get("/").Miss().Has("Surrogate-Key: a")
		const hsts = "Strict-Transport-Security: max-age=1"
		s.Config.ResponseHeaders = proxy.ResponseHeaders{
			Set:    values{"Strict-Transport-Security": "max-age=1", "server": "edge", "Vary": "Origin", "Content-Type": "text/csv"},
			Remove: fields{"surrogate-key", "Age"},
		}
		s.Reload()
		whole := s.Get("/").Hit().Body("0123456789").Has(hsts, "Server: edge", "Content-Type: text/csv").Lacks("Surrogate-Key", "Age")
		if vary := strings.Join(whole.Header.Values("Vary"), ", "); vary != "Accept, Origin" {
			s.Errorf("Vary is %q", vary)
		}
		s.Do("HEAD", "/").Hit().Has(hsts).Lacks("Surrogate-Key")
		s.Get("/", `If-None-Match: "v1"`).Status(304).Has(hsts).Lacks("Surrogate-Key", "Content-Type")
		s.Get("/", "Range: bytes=1-2").Status(206).Body("12").Has(hsts).Lacks("Surrogate-Key")
		if parts := s.Get("/", "Range: bytes=1-2,4-5"); !strings.HasPrefix(parts.Header.Get("Content-Type"), "multipart/") {
			s.Errorf("several ranges came as %s", parts.Header.Get("Content-Type"))
		}
		s.Upload("POST", "/other", "x").Has(hsts).Lacks("Surrogate-Key")
		s.Purge(proxy.Purge{Tag: "a"}, 1)
	})
}

func TestRuleHeadersBeatTheOriginsWhichBeatTheGlobalOnes(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		app := addOrigin(s, "app")
		app.Reply(200, fresh)
		layer := func(set values, remove ...string) (proxy.RequestHeaders, proxy.ResponseHeaders) {
			return proxy.RequestHeaders{Set: set, Remove: remove}, proxy.ResponseHeaders{Set: set, Remove: remove}
		}
		origin, rule := s.Config.Origins["app"], proxy.Rule{Match: proxy.Match{Paths: fields{"/ruled"}}}
		s.Config.RequestHeaders, s.Config.ResponseHeaders = layer(values{"A": "all", "B": "all", "C": "all", "D": "all"})
		origin.RequestHeaders, origin.ResponseHeaders = layer(values{"b": "origin", "C": "origin"})
		rule.RequestHeaders, rule.ResponseHeaders = layer(values{"c": "rule"}, "D")
		s.Config.Origin, s.Config.Origins["app"] = "", origin
		s.Config.Routes = []proxy.Route{{Host: "app.test", Origin: "app", Rules: []proxy.Rule{rule}}}

		s.Get("/ruled", "Host: app.test", "D: client").Has("A: all", "B: origin", "C: rule").Lacks("D")
		app.Last().Has("A: all", "B: origin", "C: rule").Lacks("D")
		s.Get("/", "Host: app.test").Has("C: origin", "D: all")
		s.Get("/", "Host: other.test").Status(404).Has("B: all")
	})
}

func TestErrorsKeepTheirOwnLifetime(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.ResponseHeaders.Set = values{"Cache-Control": "max-age=9999", "Access-Control-Allow-Origin": "*"}
		s.Origin.Reply(200, cc("no-store"))
		s.Get("/").Has(cc("max-age=9999"))
		s.Get("/").Miss()
		s.Origin.Reply(404, cc("max-age=1"))
		s.Get("/").Has(cc("max-age=1"), "Access-Control-Allow-Origin: *")
		s.Origin.Down()
		s.Get("/down").Status(502).Has(cc("no-store"), "Access-Control-Allow-Origin: *")
	})
}

func TestCacheSeesARequestAsTheOriginDoes(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.RequestHeaders = proxy.RequestHeaders{
			Set:    values{"Authorization": "Basic edge", "X-Tenant": "one", "X-Forwarded-Proto": "https"},
			Remove: fields{"Cookie", "X-Forwarded-For"},
		}
		s.Origin.Reply(200, fresh, etag, "Vary: Cookie, X-Tenant")
		s.Get("/", "Cookie: a=1", "X-Tenant: two", "X_Tenant: two", "Connection: X-Tenant", "Authorization: Basic mine").Miss()
		sent := fields{"Authorization: Basic edge", "X-Tenant: one", "X-Forwarded-Proto: https"}
		s.Origin.Last().Has(sent...).Lacks("Cookie", "X_Tenant", "X-Forwarded-For")
		s.Get("/", "Cookie: a=2", "X-Tenant: three").Hit()
		s.Advance(expiry)
		s.Get("/").Miss()
		s.Origin.Last().Has(sent...).Has(`If-None-Match: "v1"`)
		s.Upload("POST", "/", "x", "Cookie: a=1")
		s.Origin.Last().Has(sent...).Lacks("Cookie")
	})
}

func TestOtherRequestHeadersMeanOtherEntries(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		device := func(name string) proxy.Rule {
			return proxy.Rule{Match: proxy.Match{Headers: fields{"User-Agent: " + name}}, RequestHeaders: proxy.RequestHeaders{Set: values{"X-Device": name}}}
		}
		s.Config.Rules = []proxy.Rule{device("phone"), device("watch")}
		s.Origin.Reply(200, fresh)
		for _, hit := range []bool{false, true} {
			for i, agent := range (fields{"phone", "watch", "desk"}) {
				s.Get("/", "User-Agent: "+agent).HitIf(hit).From(i + 1)
			}
		}
		s.Config.RequestHeaders.Set = values{"X-Edition": "2"}
		s.Reload()
		s.Get("/").Miss()
		s.Purge(proxy.Purge{URL: "/"}, 1)
	})
}

func TestSecretIsReadAgainAndNeverEchoed(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		file := filepath.Join(s.TempDir(), "secret")
		s.Must(os.WriteFile(file, []byte("first\r\n"), 0o600))
		s.Config.RequestHeaders.SetFromFile = values{"X-Secret": file}
		s.Origin.Reply(200, fresh)
		s.Get("/kept").Miss()
		s.Origin.Last().Has("X-Secret: first")
		s.Do("TRACE", "/", "X-Secret: guess")
		s.Origin.Last().Lacks("X-Secret")

		s.Must(os.WriteFile(file, []byte("second"), 0o600))
		s.Reload()
		s.Get("/kept").Hit()
		s.Get("/new").Miss()
		s.Origin.Last().Has("X-Secret: second")
	})
}

func TestHealthChecksCarryTheOriginsHeaders(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		app := s.NewOrigin()
		app.Hold()
		s.Config.Origins = map[string]proxy.Origin{"app": {
			URL: app.URL, Health: proxy.HealthCheck{Path: "/up"}, RequestHeaders: proxy.RequestHeaders{Set: values{"X-Key": "k"}},
		}}
		s.Proxy()
		app.Next().Target("/up").Has("X-Key: k").Reply(200)
	})
}

func TestBadHeaderChangesAreRefused(t *testing.T) {
	twoLines := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(twoLines, []byte("hunter2\nhunter2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	request := func(h proxy.RequestHeaders) proxy.Rule { return proxy.Rule{RequestHeaders: h} }
	response := func(h proxy.ResponseHeaders) proxy.Rule { return proxy.Rule{ResponseHeaders: h} }
	for want, rule := range map[string]proxy.Rule{
		"request_headers.set.A: the value holds a line end":           request(proxy.RequestHeaders{Set: values{"A": "hunter2\r\nB: 1"}}),
		"request_headers.set.A: the value is empty":                   request(proxy.RequestHeaders{Set: values{"A": " "}}),
		"request_headers.set.A: the value is longer":                  request(proxy.RequestHeaders{Set: values{"A": strings.Repeat("a", 9000)}}),
		"request_headers.set.A: variables such as $remote_addr":       request(proxy.RequestHeaders{Set: values{"A": "$remote_addr"}}),
		"request_headers.set.host: host cannot be changed: use":       request(proxy.RequestHeaders{Set: values{"host": "a"}}),
		"request_headers.set.Accept-Encoding: Accept-Encoding cannot": request(proxy.RequestHeaders{Set: values{"Accept-Encoding": "br"}}),
		"request_headers.set_from_file.A: the value holds a line end": request(proxy.RequestHeaders{SetFromFile: values{"A": twoLines}}),
		"request_headers.set_from_file.A: open ":                      request(proxy.RequestHeaders{SetFromFile: values{"A": twoLines + "x"}}),
		"request_headers.set_from_env.A: the environment has no":      request(proxy.RequestHeaders{SetFromEnv: values{"A": "hunter2"}}),
		"request_headers.remove[0]: Range cannot be changed":          request(proxy.RequestHeaders{Remove: fields{"Range"}}),
		"request_headers.remove[0]: a is changed twice":               request(proxy.RequestHeaders{Set: values{"A": "1"}, Remove: fields{"a"}}),
		"response_headers.set.Connection: Connection cannot":          response(proxy.ResponseHeaders{Set: values{"Connection": "close"}}),
		"response_headers.remove[0]: content-length cannot":           response(proxy.ResponseHeaders{Remove: fields{"content-length"}}),
		"response_headers.remove[0]: Vary cannot":                     response(proxy.ResponseHeaders{Remove: fields{"Vary"}}),
		`response_headers.remove[1]: "X-*" is not a header's name`:    response(proxy.ResponseHeaders{Remove: fields{"A", "X-*"}}),
	} {
		err := proxy.Validate(proxy.Config{Origin: "http://127.0.0.1:1", Rules: []proxy.Rule{rule}})
		if !errors.As(err, new(*proxy.SettingError)) || !strings.HasPrefix(err.Error(), "rules[0]."+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestRemovedFieldIsHiddenBeforeAndAfterTheHeadToo(t *testing.T) {
	scenario.Each(t, map[string][2]string{
		"stored": {"GET", fresh}, "not stored": {"GET", cc("no-store")}, "passed": {"POST", fresh},
	}, func(s *scenario.S, c [2]string) {
		s.Config.ResponseHeaders.Remove = fields{"X-Debug"}
		client := s.Dial().Request(c[0], "/", "TE: trailers")
		call := s.Origin.Next()
		call.Head(103, "Link: </a.css>", "X-Debug: 1")
		client.Next().Status(103).Has("Link: </a.css>").Lacks("X-Debug")
		call.Head(200, c[1], chunked)
		call.Write("2\r\nab\r\n0\r\nSum: 7\r\nX-Debug: 1\r\n\r\n")
		if trailer := client.Next().Finish().Body("ab").Trailer; trailer.Get("Sum") != "7" || trailer.Get("X-Debug") != "" {
			s.Errorf("the trailer is %v", trailer)
		}
	})
}

func TestRemovedDirectivesOfAClientAreNotObeyed(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.HonorRequestDirectives = true
		s.Config.RequestHeaders.Remove = fields{"Cache-Control"}
		s.Origin.Reply(200, fresh)
		s.Get("/", cc("no-store")).Miss()
		s.Get("/", cc("no-cache")).Hit()
	})
}
