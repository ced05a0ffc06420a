package e2e

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestPromtoolAcceptsTheRules(t *testing.T) {
	deployTool(t, "promtool", "check", "rules", "--lint-fatal", deployPath(t, "deploy/prometheus/alerts.yml"))
	deployTool(t, "promtool", "test", "rules", deployPath(t, "deploy/prometheus/alerts_test.yml"))
}

func TestEveryAlertIsTestedAndDocumented(t *testing.T) {
	tests, page := deployRead(t, "deploy/prometheus/alerts_test.yml"), deployRead(t, "docs/metrics.md")
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(deployRead(t, "deploy/prometheus/alerts.yml"), -1)
	if len(alerts) == 0 {
		t.Fatal("found no alerts")
	}
	for _, alert := range alerts {
		if !strings.Contains(tests, "alertname: "+alert[1]+"\n") || !strings.Contains(page, "`"+alert[1]+"`") {
			t.Errorf("%s needs a rule test and a row in docs/metrics.md", alert[1])
		}
	}
}

func TestPrometheusAnswersTheDashboard(t *testing.T) {
	t.Parallel() // Most of it waits for scrapes.
	program := testenv.Program(t, "prometheus")
	proxy, traffic := metricsStartProxy(t)
	config := deployTemp(t, "prometheus.yml", deployRead(t, "deploy/prometheus/prometheus.yml",
		`"proxy:8081"`, proxy.AdminAddr,
		"/run/secrets/scion-admin-token", deployTemp(t, "token", deployToken+"\n"),
		"alerts.yml", deployPath(t, "deploy/prometheus/alerts.yml"),
		"15s", "1s"))
	deployTool(t, "promtool", "check", "config", config)
	addr := testbin.FreeAddr(t)
	prometheus := testbin.Start(t, exec.Command(program, "--config.file", config, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", addr))
	prometheus.WaitFor("Server is ready")
	api := "http://" + addr + "/api/v1/"

	// The rule tests make up their series, so the names are checked here.
	queries := regexp.MustCompile(`\s(?:scion|process)_\w+`).FindAllString(
		strings.ReplaceAll(deployRead(t, "deploy/prometheus/alerts.yml"), "(", " "), -1)
	queries = append(queries, `up{job="scion-proxy"} == 1`, "instance:scion_hit_ratio:rate15m")
	queries = append(queries, prometheusDashboardQueries(t, proxy.AdminAddr)...)
	t.Cleanup(func() {
		if len(queries) > 0 {
			t.Errorf("no answer to %q", queries)
		}
	})
	answered := func(query string) bool { return prometheusAnswers(t, api, query) }
	testbin.Eventually(t, "every query has an answer", func() bool {
		traffic()
		for len(queries) > 0 && answered(queries[0]) {
			queries = queries[1:]
		}
		return len(queries) == 0
	})

	var rules struct {
		Groups []struct {
			Rules []struct{ Name, Health, LastError string }
		}
	}
	prometheusGet(t, api+"rules", &rules)
	for _, rule := range rules.Groups[0].Rules {
		if rule.Health == "err" {
			t.Errorf("%s: %s", rule.Name, rule.LastError)
		}
	}
}

// prometheusDashboardQueries returns the queries as Grafana would send them.
func prometheusDashboardQueries(t *testing.T, instance string) []string {
	t.Helper()
	var dashboard struct {
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr, LegendFormat string }
		}
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	text := deployRead(t, "deploy/grafana/dashboard.json", "$__rate_interval", "5m", "$instance", instance)
	if err := json.Unmarshal([]byte(text), &dashboard); err != nil {
		t.Fatal(err)
	}
	var queries []string
	withLabel := func(query, label string) string {
		return fmt.Sprintf(`(%s) unless on (%s) vector(0)`, query, label)
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			parts := regexp.MustCompile(`^label_values\((.+), (\w+)\)$`).FindStringSubmatch(variable.Query)
			queries = append(queries, withLabel(parts[1], parts[2]))
		}
	}
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
			for _, label := range regexp.MustCompile(`{{(\w+)}}`).FindAllStringSubmatch(target.LegendFormat, -1) {
				queries = append(queries, withLabel(target.Expr, label[1]))
			}
		}
	}
	return queries
}

// prometheusAnswers reports whether a query yields a number.
func prometheusAnswers(t *testing.T, api, query string) bool {
	t.Helper()
	type sample struct{ Value [2]any }
	var vector struct{ Result []sample }
	prometheusGet(t, api+"query?query="+url.QueryEscape(query), &vector)
	return slices.ContainsFunc(vector.Result, func(s sample) bool { return s.Value[1] != "NaN" })
}

func prometheusGet(t *testing.T, url string, data any) {
	t.Helper()
	resp, err := deployClient.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	answer := struct {
		Error string
		Data  any
	}{Data: data}
	if err := json.NewDecoder(resp.Body).Decode(&answer); err != nil || answer.Error != "" {
		t.Fatalf("%s: %v %s", url, err, answer.Error)
	}
}
