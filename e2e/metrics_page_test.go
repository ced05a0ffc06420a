package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// metricsStartProxy starts a proxy with everything on that has a metric of its
// own. traffic sends it a hit and a miss.
func metricsStartProxy(t *testing.T) (proxy *testbin.Proxy, traffic func()) {
	t.Helper()
	pair := pkiIssue(t, "metrics")
	cert, key := pair.write(t, t.TempDir())
	cmd := testbin.ProxyCommand(t, "--origin", testbin.StartOrigin(t).URL, "--window", "10", "--model", deployPath(t, "selector/models/alpha-1.json"))
	cmd.Env = append(cmd.Env, "SCION_ADMIN_TOKEN="+deployToken, "SCION_WATCH_SHADOWS=true", "SCION_TLS_CERT="+cert, "SCION_TLS_KEY="+key)
	cmd.Env = append(cmd.Env, "SCION_DISK_PATH="+t.TempDir(), "SCION_DISK_CAPACITY=8MiB")
	proxy = testbin.StartProxyCommand(t, cmd)
	proxy.Token = deployToken

	client, next := &http.Client{Transport: pkiTransport(t, false, pair)}, 0
	return proxy, func() {
		next++
		for range 2 {
			resp, err := client.Get(fmt.Sprintf("%s/obj/%d?size=100", proxy.URL, next))
			if err != nil {
				t.Fatal(err)
			}
			_, err = io.Copy(io.Discard, resp.Body)
			if resp.Body.Close(); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestMetricsPageListsEveryMetric(t *testing.T) {
	proxy, traffic := metricsStartProxy(t)
	var exposition string
	testbin.Eventually(t, "the model has judged a window", func() bool {
		traffic()
		_, exposition = proxy.Admin(http.MethodGet, "/metrics", "")
		return strings.Contains(exposition, "scion_selector_probability")
	})
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(exposition))
	if err != nil {
		t.Fatal(err)
	}
	page := deployRead(t, "docs/metrics.md")

	describe := func(kind string, labels []string) string {
		return strings.ToLower(kind) + " " + strings.Join(slices.Sorted(slices.Values(labels)), ",")
	}
	documented, served := map[string]string{}, map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(scion_\\w+)(?:{(.*?)})?` \\| (\\w+) \\|").FindAllStringSubmatch(page, -1) {
		documented[row[1]] = describe(row[3], strings.Split(row[2], ","))
	}
	fixedValues := []string{"result", "class", "reason", "feature", "capacity"}
	for name, family := range families {
		if !strings.HasPrefix(name, "scion_") {
			continue
		}
		for _, metric := range family.GetMetric() {
			var labels []string
			for _, label := range metric.GetLabel() {
				labels = append(labels, label.GetName())
				if slices.Contains(fixedValues, label.GetName()) && !strings.Contains(page, "`"+label.GetValue()+"`") {
					t.Errorf("docs/metrics.md lacks the %s %q of %s", label.GetName(), label.GetValue(), name)
				}
			}
			served[name] = describe(family.GetType().String(), labels)
		}
	}
	if diff := cmp.Diff(documented, served); diff != "" {
		t.Errorf("-docs/metrics.md +/metrics:\n%s", diff)
	}
	for _, mention := range regexp.MustCompile("`((?:go|process)_\\w+)`").FindAllStringSubmatch(page, -1) {
		if families[mention[1]] == nil {
			t.Errorf("/metrics has no %s", mention[1])
		}
	}
}
