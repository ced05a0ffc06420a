package e2e

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestDemoPrintsWhatItsProxiesDid(t *testing.T) {
	if testing.Short() {
		t.Skip("the demo takes ten seconds")
	}
	cmd := testbin.Command(t, "scion-proxy", "demo", "--serve")
	cmd.Dir = t.TempDir()
	demo := testbin.Start(t, cmd)
	demo.WaitFor(`Phase 2`)
	demo.WaitFor(`Ctrl-C`)
	output := demo.Stdout()
	if !regexp.MustCompile(`(?s)gdsf -> s3fifo: the p90 size.*Phase 2.*s3fifo -> gdsf: the p90 size`).MatchString(output) {
		t.Errorf("SCION-P90's switches are missing:\n%s", output)
	}

	fetched := map[string]int64{}
	for _, name := range []string{"LRU", "SCION-P90", "adaptive"} {
		admin := demo.WaitFor(name + ` +http://\S+ +status page (http://\S+)`)[1]
		_, metrics := demoGet(t, admin+"metrics")
		_, value, _ := strings.Cut(metrics, "\nscion_origin_requests_total ")
		var requests int64
		if _, err := fmt.Sscan(value, &requests); err != nil {
			t.Fatal(err)
		}
		if !regexp.MustCompile(name + ` +0\.\d+ +` + humanize.Comma(requests) + ` `).MatchString(output) {
			t.Errorf("%s counts %d origin requests:\n%s", name, requests, output)
		}
		fetched[name] = requests
	}
	if fetched["SCION-P90"] >= fetched["LRU"] || fetched["adaptive"] >= fetched["LRU"] {
		t.Errorf("origin requests: %v", fetched)
	}

	url := demo.WaitFor(`curl .*'(http://\S+)'`)[1]
	for _, want := range []string{"scion; fwd=uri-miss; stored", "scion; hit"} {
		if header, _ := demoGet(t, url); header.Get("Cache-Status") != want {
			t.Errorf("Cache-Status: %s, want %s", header.Get("Cache-Status"), want)
		}
	}
	if code := demo.Stop(); code != 0 || demo.Stderr() != "" {
		t.Errorf("exit code %d, standard error %q", code, demo.Stderr())
	}
}

func demoGet(t *testing.T, url string) (http.Header, string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.Header, string(body)
}
