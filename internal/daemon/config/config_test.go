package config

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/scion-cache/scion-proxy/proxy"
)

const originLine = "origin: http://127.0.0.1:9000\n"

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, text string, env []string, flags ...Flag) Config {
	t.Helper()
	c, err := Sources{File: writeFile(t, "c.yaml", text), Environment: env, Flags: flags}.Load()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func flag(path, value string) Flag { return Flag{"--" + path, path, value} }

func diff(want, got Config) string {
	return cmp.Diff(want, got, cmpopts.IgnoreUnexported(Config{}), cmpopts.IgnoreFields(Config{}, "Overridden"), cmpopts.EquateComparable(netip.Prefix{}))
}

func version1() Config {
	c := Default()
	c.Listen, c.Snapshot = ":8443", "/var/lib/scion/cache.snapshot"
	c.Proxy = proxy.Config{
		Origin: "http://127.0.0.1:9000", Capacity: 2 << 30, Selector: "adaptive", Objective: "cost:0.5", Window: 5000,
		StaleIfDown:    new(time.Duration(0)),
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		Origins: map[string]proxy.Origin{"api": {
			URL: "https://api.example.com", Addresses: []string{"10.0.0.11:443", "10.0.0.12:443"}, CA: "/etc/scion/ca.pem",
			Timeouts: proxy.Timeouts{Response: 10 * time.Second}, Health: proxy.HealthCheck{Path: "/healthz", Interval: time.Second},
		}},
		Routes: []proxy.Route{{Host: "*.example.com", PathPrefix: "/api", Origin: "api", Rules: []proxy.Rule{{
			Name:     "café",
			Match:    proxy.Match{Paths: []string{"/api/café/*"}, Headers: []string{"Accept: *json*"}},
			ForceTTL: new(time.Minute), StatusTTL: map[int]time.Duration{404: 30 * time.Second},
			Key: proxy.Key{DropQuery: []string{"utm_*"}, SortQuery: true},
		}}}},
		Rules:  []proxy.Rule{{Match: proxy.Match{Cookies: []string{"session*"}}, Bypass: true}},
		Limits: proxy.Limits{ObjectSize: 64_000_000},
	}
	c.Server.IdleTimeout = 2 * time.Minute
	c.TLS = TLS{Cert: "/etc/scion/cert.pem", Key: "/etc/scion/key.pem"}
	c.Admin = Admin{Listen: "localhost:9090", Pprof: true}
	c.Log.Level, c.Log.Access, c.Shutdown.Delay = "warn", AccessStdout, 5*time.Second
	return c
}

func TestVersion1SampleHoweverItIsSaved(t *testing.T) {
	data, err := os.ReadFile("testdata/version1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	clean := string(data)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"clean":                  clean,
		"no version":             strings.Replace(clean, "version: 1\n", "", 1),
		"BOM and CRLF":           "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":                 wide,
		"document markers":       "---\n" + clean + "---\n",
		"yes for true":           strings.ReplaceAll(clean, "true", "Yes"),
		"spaced lower-case size": strings.Replace(clean, "2GiB", "2 gib", 1),
		"bare single member":     strings.Replace(clean, `["utm_*"]`, "utm_*", 1),
		"unquoted header":        strings.Replace(clean, `["Accept: *json*"]`, `[Accept: "*json*"]`, 1),
	} {
		if d := diff(version1(), mustLoad(t, text, nil)); d != "" {
			t.Errorf("%s (-want +got):\n%s", name, d)
		}
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	c := mustLoad(t, originLine+"capacity: 1MiB\nwindow: 1\nmin_stay: 1\nkeep_expired: true\ntrusted_proxies: [10.0.0.1]\n",
		[]string{"SCION_CAPACITY=2MiB", "SCION_WINDOW=2", "SCION_MIN_STAY=", "SCION_KEEP_EXPIRED=false",
			"SCION_TRUSTED_PROXIES=10.1.0.0/16, ::1", "SCION_SERVER_IDLE_TIMEOUT=4s", "SCION_VERSION=v3.2.1"},
		flag("capacity", "3MiB"))
	want := Default()
	want.Server.IdleTimeout = 4 * time.Second
	want.Proxy = proxy.Config{
		Origin: "http://127.0.0.1:9000", Capacity: 3 << 20, Window: 2, MinStay: 1,
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("::1/128")},
	}
	if d := diff(want, c); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}

func TestHigherLayerChoosesTheSelector(t *testing.T) {
	for _, test := range []struct {
		file string
		flag Flag
		want [3]string
	}{
		{"selector: p90", flag("policy", "lru"), [3]string{"", "lru", ""}},
		{"selector: linear\nmodel: /m", flag("policy", "lru"), [3]string{"", "lru", ""}},
		{"selector: fixed\npolicy: lru", flag("model", "/m"), [3]string{"", "", "/m"}},
		{"selector: adaptive", flag("model", "/m"), [3]string{"adaptive", "", "/m"}},
		{"policy: lru", flag("selector", "p90"), [3]string{"p90", "", ""}},
		{"policy: lru", flag("selector", "fixed"), [3]string{"fixed", "lru", ""}},
		{"model: /m", flag("selector", "adaptive"), [3]string{"adaptive", "", "/m"}},
		{"model: /m", flag("selector", "p90"), [3]string{"p90", "", ""}},
		{"selector: p90\npolicy: lru", flag("window", "5"), [3]string{"p90", "lru", ""}},
	} {
		p := mustLoad(t, originLine+test.file, nil, test.flag).Proxy
		if got := [3]string{p.Selector, p.Policy, p.Model}; got != test.want {
			t.Errorf("%q with %v: got %q, want %q", test.file, test.flag, got, test.want)
		}
	}
}

func TestRelativePathsStartAtTheFile(t *testing.T) {
	t.Setenv("HOME", "/home/operator")
	file := writeFile(t, "c.yaml", originLine+"model: m.json\nsnapshot: ~/s\nlog: {access: logs/a}\norigins: {a: {url: 'http://a', ca: ca.pem}}\ntls: {cert: c.pem}\n")
	c, err := Sources{Environment: []string{"SCION_CONFIG=" + file}, Flags: []Flag{flag("tls.key", "k.pem")}}.Load()
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Dir(file)
	got := []string{c.Proxy.Model, c.Snapshot, c.Log.Access, c.Proxy.Origins["a"].CA, c.TLS.Cert, c.TLS.Key}
	want := []string{dir + "/m.json", "/home/operator/s", dir + "/logs/a", dir + "/ca.pem", dir + "/c.pem", "k.pem"}
	if d := cmp.Diff(want, got); d != "" {
		t.Error(d)
	}
}

func TestAccessLogWordsAreNotFiles(t *testing.T) {
	for word, want := range map[string]string{"true": AccessStderr, "On": AccessStderr, "false": AccessOff, "none": AccessOff, "STDOUT": AccessStdout} {
		if got := mustLoad(t, originLine+"log: {access: "+word+"}", nil).Log.Access; got != want {
			t.Errorf("%s: got %q, want %q", word, got, want)
		}
	}
}

func TestAnchorsAndMerges(t *testing.T) {
	rules := mustLoad(t, originLine+"rules:\n- &base {name: a, min_ttl: 1s, bypass: true}\n- {name: b, <<: *base, bypass: false}\n- *base\n", nil).Proxy.Rules
	base := proxy.Rule{Name: "a", MinTTL: time.Second, Bypass: true}
	if d := cmp.Diff([]proxy.Rule{base, {Name: "b", MinTTL: time.Second}, base}, rules); d != "" {
		t.Error(d)
	}
}

func TestOnlyLikelySlipsAmongVariablesAreWarnedOf(t *testing.T) {
	c := mustLoad(t, originLine, []string{"SCION_CAPACTY=1GB", "SCION_PROXY_PORT=tcp://10.0.0.1:80", "SCION_SERVICE_HOST=10.0.0.1"})
	if d := cmp.Diff([]string{"ignoring the unknown variable SCION_CAPACTY; did you mean SCION_CAPACITY?"}, c.Warnings); d != "" {
		t.Error(d)
	}
}

func TestSettingWithoutAValueIsWarnedOf(t *testing.T) {
	c := mustLoad(t, originLine+"capacity:\nlimits:\nrules:\n", nil)
	if d := cmp.Diff([]string{c.File() + ":2: capacity: has no value, so its default applies"}, c.Warnings); d != "" {
		t.Error(d)
	}
}

func TestTokenSources(t *testing.T) {
	file := writeFile(t, "token", "\ufefffrom-file\r\n")
	inFile, variable := originLine+"admin: {token_file: "+file+"}", []string{"SCION_ADMIN_TOKEN=from-variable\n"}
	for want, configs := range map[string][]Config{
		"from-file":     {mustLoad(t, inFile, nil), mustLoad(t, originLine, variable, flag("admin.token_file", file))},
		"from-variable": {mustLoad(t, inFile, variable)},
	} {
		for _, c := range configs {
			if c.Admin.Token != want {
				t.Errorf("got %q, want %q", c.Admin.Token, want)
			}
		}
	}
	for want, env := range map[string][]string{
		"holds no token":  {"SCION_ADMIN_TOKEN_FILE=" + writeFile(t, "token", "\n")},
		"one word":        {"SCION_ADMIN_TOKEN_FILE=" + writeFile(t, "token", "secret\nsecond line")},
		"printable ASCII": {"SCION_ADMIN_TOKEN=secreté"},
		"no such file":    {"SCION_ADMIN_TOKEN_FILE=" + file + ".missing"},
		"one way":         {"SCION_ADMIN_TOKEN=secret", "SCION_ADMIN_TOKEN_FILE=" + file},
	} {
		_, err := Sources{Environment: env}.Read()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q and no token", err, want)
		}
	}
}

func TestAdminOffLoopbackNeedsAToken(t *testing.T) {
	for address, loopback := range map[string]bool{
		"127.0.0.1:1": true, "127.8.0.1:1": true, "[::1]:1": true, "localhost:1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false, "localhost.example.com:1": false,
	} {
		c := mustLoad(t, originLine, []string{"SCION_ADMIN_TOKEN=t"}, flag("admin.listen", address))
		c.Admin.Token = ""
		if err := c.Validate(); (err == nil) != loopback {
			t.Errorf("%s without a token: %v", address, err)
		}
	}
}

func TestReloadedKeepsAndNamesWhatNeedsARestart(t *testing.T) {
	running := mustLoad(t, originLine+"tls: {cert: /a, key: /b}", nil)
	next := mustLoad(t, originLine+"listen: ':1'\ncapacity: 1MiB\nserver: {connections: 5}\nlog: {level: warn, format: text}\nsnapshot: /s", nil)
	applied, names := running.Reloaded(next)
	want := running
	want.Proxy.Capacity, want.Log.Level, want.Server = 1<<20, "warn", running.Server.WithDefaults()
	if d := diff(want, applied) + cmp.Diff([]string{"listen", "snapshot", "server.connections", "tls.cert", "tls.key", "log.format"}, names); d != "" {
		t.Error(d)
	}

	applied, names = running.Reloaded(mustLoad(t, originLine+"tls: {cert: /c, key: /d}", nil))
	if applied.TLS.Cert != "/c" || len(names) > 0 {
		t.Errorf("moving the certificate: %+v, restart for %v", applied.TLS, names)
	}
}

func TestReloadedAppliesNoOtherDisksSettings(t *testing.T) {
	running := mustLoad(t, originLine+"disk: {path: /a, capacity: 1GiB}", nil)
	for _, next := range []string{"", "disk: {path: /b, capacity: 8MiB}"} {
		applied, names := running.Reloaded(mustLoad(t, originLine+next, nil))
		if d := cmp.Diff(running.Proxy.Disk, applied.Proxy.Disk) + cmp.Diff([]string{"disk.path", "disk.capacity"}, names); d != "" {
			t.Errorf("%q: %s", next, d)
		}
	}
	applied, names := running.Reloaded(mustLoad(t, originLine+"disk: {path: /a, capacity: 8MiB}", nil))
	if applied.Proxy.Disk.Capacity != 8<<20 || len(names) > 0 {
		t.Errorf("resizing: %+v, restart for %v", applied.Proxy.Disk, names)
	}
}

func TestWritingOutADefaultNeedsNoRestart(t *testing.T) {
	silent := mustLoad(t, originLine, nil)
	written := mustLoad(t, originLine+`listen: 127.0.0.1:8080
log: {format: auto}
server: {header_size: 64KiB, connections: 16384, header_timeout: 10s, idle_timeout: 75s, stall_timeout: 1m}`, nil)
	for _, pair := range [][2]Config{{silent, written}, {written, silent}} {
		if _, names := pair[0].Reloaded(pair[1]); len(names) > 0 {
			t.Errorf("restart for %v", names)
		}
	}
}

func TestLocatePlacesTheProxysErrors(t *testing.T) {
	c := mustLoad(t, "origins:\n  a.b:\n    url: x\nroutes:\n  - host: a\n  - host: b\n    origin: c\n", []string{"SCION_OBJECTIVE=x"}, flag("policy", "x"))
	for path, want := range map[string]string{
		"routes[1].origin": c.File() + ":7: routes[1].origin: bad",
		"routes[0].origin": c.File() + ":5: routes[0].origin: bad",
		"origins.a.b.url":  c.File() + ":3: origins.a.b.url: bad",
		"objective":        "SCION_OBJECTIVE: bad",
		"policy":           "--policy: bad",
		"capacity":         "capacity: bad",
	} {
		var located *Error
		err := c.Locate(&proxy.SettingError{Path: path, Err: errors.New("bad")})
		if !errors.As(err, &located) || err.Error() != want || located.Usage() != (path == "policy") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
