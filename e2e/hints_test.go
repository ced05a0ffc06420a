package e2e

import (
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestRepeatedFlagWarnsAndTheLastWins(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--origin", s.URL, "--capacity", "1MiB", "--capacity=2MiB")
	if got := p.Metric("scion_cache_capacity_bytes"); got != 2<<20 {
		t.Errorf("the capacity is %v", got)
	}
	if log := p.Stderr(); !strings.Contains(log, `"msg":"--capacity is given 2 times`) || strings.Contains(log, "--origin is given") {
		t.Errorf("the log has:\n%s", log)
	}

	file := writeConfig(t, "origin: %s\n", s.URL)
	for _, c := range []struct{ command, want string }{
		{"scion-proxy check -c " + file + " --listen :1 --listen :2", "warning: --listen is given 2 times"},
		{"scion-proxy check -c missing.yaml --config " + file, "warning: --config is given 2 times"},
		{"scion-proxy check -c " + file + " -H A:1 -H B:2 /", ""},
		{"scion-proxy purge --all --admin " + p.AdminAddr + " --timeout 1m --timeout 2m", "warning: --timeout is given 2 times"},
		{"scion-proxy purge --tag a --tag b --admin " + p.AdminAddr, ""},
	} {
		args := strings.Fields(c.command)
		if got := testbin.Run(t, args[0], args[1:]...); got.Code != 0 || !strings.HasPrefix(got.Stderr, c.want) || c.want == "" && got.Stderr != "" {
			t.Errorf("%s: %+v, want %q", c.command, got, c.want)
		}
	}
}

func TestReloadNamesWhatOverridesTheFile(t *testing.T) {
	s := siteStart(t, "a")
	file := writeConfig(t, "origin: %s\n", s.URL)
	cmd := testbin.ProxyCommand(t, "--config", file, "--capacity", "1MiB", "--policy", "lru", "--window", "50")
	cmd.Env = append(cmd.Env, "SCION_DEFAULT_TTL=1m")
	p := testbin.StartProxyCommand(t, cmd)

	writeText(t, file, "origin: "+s.URL+"\ncapacity: 2MiB\nselector: adaptive\ndefault_ttl: 2m\nwindow: 50\n")
	_, answer := p.Admin("POST", "/v1/reload", "")
	for _, want := range []string{
		"config.yaml:2: capacity: has no effect, because --capacity overrides it",
		"config.yaml:3: selector: has no effect, because --policy overrides it",
		"config.yaml:4: default_ttl: has no effect, because SCION_DEFAULT_TTL overrides it",
	} {
		if !strings.Contains(answer, want) {
			t.Fatalf("the answer %s lacks %q", answer, want)
		}
		p.WaitFor(want)
	}
	if strings.Contains(answer, "window") {
		t.Errorf("the flag and the file agree on the window, but the answer is %s", answer)
	}
}

func TestPurgeOfTheOriginsHostGetsAHint(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origins: {a: {url: 'http://Site.test:80', addresses: [%s]}}\nroutes: [{origin: a}]\n", s.addr()))
	fetch(t, p.URL+"/page")
	for _, c := range []struct {
		args, count string
		hinted      bool
	}{
		{s.URL + "/page", "purged 0", true},
		{"--prefix https://site.test/", "purged 0", true},
		{"http://localhost/other", "purged 0", false},
		{"http://localhost/page", "purged 1", false},
	} {
		got := testbin.Run(t, "scion-proxy", append([]string{"purge", "--admin", p.AdminAddr}, strings.Fields(c.args)...)...)
		if got.Code != 0 || !strings.Contains(got.Stdout, c.count) || strings.Contains(got.Stderr, "is an origin's host") != c.hinted {
			t.Errorf("purge %s: %+v", c.args, got)
		}
	}
}
