package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestProxyBadInputGetsOneLine(t *testing.T) {
	s, dead, dir := siteStart(t, "a"), testbin.DeadAddr(t), t.TempDir()
	pair := pkiIssue(t, "a")
	cert, key := pair.write(t, dir)
	start := "--listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 "
	serve, purge := start+"--origin "+s.URL+" ", "purge --admin "+dead+" "
	file := func(text string) string { return start + "--config " + writeConfig(t, "origin: %s\n%s", s.URL, text) }
	for _, test := range []struct {
		args string
		code int
		want string
	}{
		{start, 2, "no origin: give --origin URL or --config FILE"},
		{serve + "--capacty 1GB", 2, "did you mean --capacity?"},
		{serve + "--capacity lots", 2, `--capacity: "lots" is not a size`},
		{serve + "--capacity 0", 2, "--capacity: must be more than zero"},
		{serve + "--default-ttl 60", 2, "write 60s"},
		{serve + "--policy s3fifi", 2, `did you mean "s3fifo"?`},
		{serve + "--selector adaptve", 2, `did you mean "adaptive"?`},
		{serve + "--objective cost:2", 2, "--objective: "},
		{serve + "--origin " + s.addr(), 2, "--origin: "},
		{serve + "--origin ftp://" + s.addr(), 2, "--origin: "},
		{serve + "--listen 8080", 2, `--listen: "8080" is not HOST:PORT`},
		{serve + "--listen " + s.addr(), 1, s.addr() + ": address already in use"},
		{serve + "--admin-listen " + s.addr(), 1, s.addr() + ": address already in use"},
		{serve + "--admin-listen 0.0.0.0:0", 2, "needs a token"},
		{serve + "--model " + dir + "/none.json", 1, "none.json: no such file"},
		{serve + "--snapshot " + dir + "/none/s", 1, "needs a folder that exists"},
		{serve + "--tls-cert " + cert, 2, "needs tls.key"},
		{serve + "--tls-cert " + key + " --tls-key " + cert, 2, "switched"},
		{serve + "--tls-key " + key + " --tls-cert " + writeText(t, dir+"/cut.pem", pair.cert+pair.cert[:90]), 2, "cut.pem is cut off"},
		{start + "--config " + dir + "/none.yaml", 1, "none.yaml: no such file"},
		{file("capacty: 1GB"), 1, `config.yaml:2: unknown setting "capacty"; did you mean "capacity"?`},
		{file("origins:\n  api:\n    url: nonsense"), 1, "config.yaml:4: origins.api.url: "},
		{file("origins: {api: {url: " + s.URL + "}}\nroutes:\n  - origin: apl"), 1, `config.yaml:4: routes[0].origin: `},
		{file("rules:\n  - set_cookie: strp"), 1, `did you mean "strip"?`},
		{"chek", 2, `did you mean "check"?`},
		{s.URL, 2, "did you mean --origin " + s.URL},
		{"site.yaml", 2, "did you mean --config site.yaml"},
		{"reload now", 2, "unexpected argument"},
		{"check --config " + writeConfig(t, "origins: {a: {url: %s}}", s.URL), 1, "config.yaml:1: origins: no route leads to them"},
		{"check --origin " + s.URL + " --access-log " + dir + "/none/log", 1, "none/: no such file"},
		{"check --origin " + s.URL + " example.com/x", 2, "is not a URL"},
		{"check --origin " + s.URL + " /x -H nonsense", 2, "--header: "},
		{purge, 2, "say what to purge"},
		{purge + "--all /x", 2, "--all purges everything"},
		{purge + "/x example.com/y", 2, `"example.com/y" is not a URL`},
		{purge + "/x https://user@example.com/y", 2, `"https://user@example.com/y" is not a URL`},
		{purge + "--prefix=", 2, "is empty"},
		{purge + "--all --timeout 1s", 1, "NOT PURGED on 1 of 1 nodes: " + dead},
	} {
		got := testbin.Run(t, "scion-proxy", strings.Fields(test.args)...)
		if got.Code != test.code || got.Stdout != "" || strings.Count(got.Stderr, "\n") != 1 || !strings.Contains(got.Stderr, test.want) {
			t.Errorf("%s:\n got %+v\nwant exit %d and %s", test.args, got, test.code, test.want)
		}
	}
}

func TestCheckWarnsAndStillPasses(t *testing.T) {
	file := writeConfig(t, "origin: http://%s\ncapacity: 512\nsnapshot: absent/s", testbin.DeadAddr(t))
	got := testbin.Run(t, "scion-proxy", "check", file)
	if got.Code != 0 || !strings.Contains(got.Stderr, "config.yaml:2: capacity: ") || !strings.Contains(got.Stderr, "absent/ must exist") {
		t.Errorf("%+v", got)
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	file := writeConfig(t, "origin: %s\ncapacity: 1MiB\nselector: p90\nobjective: bmr", siteStart(t, "a").URL)
	cmd := testbin.ProxyCommand(t, "--capacity", "3mib")
	cmd.Env = append(cmd.Env, "SCION_CONFIG="+file, "SCION_CAPACITY=2MiB", "SCION_POLICY=S3-FIFO")
	p := testbin.StartProxyCommand(t, cmd)
	for _, want := range []string{`"capacity_bytes":3145728`, `"mode":"fixed"`, `"active":"s3fifo"`, `"objective":"bmr"`} {
		fetchAdmin(t, p, "GET /v1/status", "", 200, want)
	}
}

func TestPurgeCommandReachesEveryNode(t *testing.T) {
	s := siteStart(t, "a")
	token := writeText(t, filepath.Join(t.TempDir(), "token"), "secret\n")
	nodes := []*testbin.Proxy{
		testbin.StartProxy(t, "--origin", s.URL, "--admin-token-file", token),
		testbin.StartProxy(t, "--origin", s.URL, "--admin-token-file", token),
	}
	both := nodes[0].AdminAddr + "," + nodes[1].AdminURL
	paths := []string{"/a/1", "/a/2", "/b"}
	for _, test := range []struct{ args, gone string }{
		{"--all", "/a/1 /a/2 /b"},
		{"https://localhost/a/1", "/a/1"},
		{"/a/2 --url /b", "/a/2 /b"},
		{"--prefix /a/", "/a/1 /a/2"},
		{"--tag tag/b --soft", "/b"},
		{"http://other.example/b", ""},
	} {
		// refill fetches every path, and returns those that were not hits.
		refill := func(p *testbin.Proxy) (missed []string) {
			for _, path := range paths {
				if !fetch(t, p.URL+path, "X-Answer: Cache-Control: max-age=3600", "X-Answer: Cache-Tag: tag"+path).hit() {
					missed = append(missed, path)
				}
			}
			return missed
		}
		var want string
		for _, p := range nodes {
			refill(p)
			want += fmt.Sprintf("%s: purged %d\n", p.AdminAddr, len(strings.Fields(test.gone)))
		}
		got := testbin.Run(t, "scion-proxy", append([]string{"purge", "--admin", both, "--token-file", token}, strings.Fields(test.args)...)...)
		if got.Code != 0 || got.Stdout != want {
			t.Errorf("%s: got %+v, want %q", test.args, got, want)
		}
		for _, p := range nodes {
			if gone := strings.Join(refill(p), " "); gone != test.gone {
				t.Errorf("%s removed %q, want %q", test.args, gone, test.gone)
			}
		}
	}

	dead := testbin.DeadAddr(t)
	got := testbin.Run(t, "scion-proxy", "purge", "--all", "--admin", dead+","+both, "--token-file", token, "--timeout", "10s")
	if got.Code != 1 || strings.Count(got.Stdout, "purged 3") != 2 || !strings.Contains(got.Stderr, "1 of 3 nodes: "+dead) {
		t.Errorf("with a node down: %+v", got)
	}
	if got := testbin.Run(t, "scion-proxy", "purge", "--all", "--admin", both); got.Code != 1 || !strings.Contains(got.Stderr, "token is missing") {
		t.Errorf("without the token: %+v", got)
	}
	file := writeConfig(t, "admin: {listen: %s, token_file: %s}", nodes[0].AdminAddr, token)
	if got := testbin.Run(t, "scion-proxy", "purge", "--all", "--config", file); got.Code != 0 || got.Stdout != nodes[0].AdminAddr+": purged 0\n" {
		t.Errorf("with the proxy's own file: %+v", got)
	}
	port := strings.TrimPrefix(nodes[0].AdminAddr, "127.0.0.1")
	if got := testbin.Run(t, "scion-proxy", "purge", "/a/*", "--admin", port, "--token-file", token); got.Code != 0 || !strings.Contains(got.Stderr, "no wildcard") {
		t.Errorf("with a star, and a port alone: %+v", got)
	}
	nodes[0].Token = "secret"
	for _, body := range []string{`{}`, `{"soft": true}`, `{"url": "/a", "tag": "b"}`, `{"all": false}`} {
		fetchAdmin(t, nodes[0], "POST /v1/purge", body, 400, "error")
	}
}

func TestProxyVersionAndCompletions(t *testing.T) {
	for args, want := range map[string]string{
		"version":                  "scion-proxy devel (go",
		"completion bash":          "__start_scion-proxy",
		"completion zsh":           "#compdef scion-proxy",
		"completion fish":          "complete -c scion-proxy",
		"__complete --policy=s":    "s3fifo\n",
		"__complete check --confi": "--config",
	} {
		if got := testbin.Run(t, "scion-proxy", strings.Fields(args)...); got.Code != 0 || !strings.Contains(got.Stdout, want) {
			t.Errorf("%s: exit %d, %.200q; want %q", args, got.Code, got.Stdout+got.Stderr, want)
		}
	}
}
