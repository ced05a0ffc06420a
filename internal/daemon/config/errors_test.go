package config

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
)

func decodeText(text string) (Config, error) {
	c := Default()
	c.places = places{}
	err := c.decodeFile("c.yaml", []byte(text))
	return c, err
}

// badFiles follow a first line that holds the origin.
var badFiles = []struct{ text, want string }{
	{"capacty: 1GB", `c.yaml:2: unknown setting "capacty"; did you mean "capacity"?`},
	{"default-ttl: 1s", `c.yaml:2: unknown setting "default-ttl"; did you mean "default_ttl"?`},
	{"rules:\n- match:\n    path: [/a]", `c.yaml:4: rules[0].match: unknown setting "path"; did you mean "paths"?`},
	{"admin_listen: x", `c.yaml:2: unknown setting "admin_listen" here; did you mean "listen", indented under admin?`},
	{"tls:\ncert: x", `c.yaml:3: unknown setting "cert" here; did you mean "cert", indented under tls?`},
	{"log:\n  capacity: 1GB", `c.yaml:3: log: unknown setting "capacity" here; it belongs at the top level`},
	{"tls:\n\u00a0\u00a0cert: x", `c.yaml:3: unknown setting "\u00a0\u00a0cert": it holds a no-break`},
	{"capacity: 12 parsecs", `c.yaml:2: capacity: "12 parsecs" has the unknown unit`},
	{"capacity: 1,5GB", `c.yaml:2: capacity: "1,5GB" is not a size`},
	{"capacity: 0", `c.yaml:2: capacity: must be more than zero`},
	{"timeouts: {response: 0}", `c.yaml:2: timeouts.response: must be more than zero`},
	{"capacity: [1GB]", `c.yaml:2: capacity: takes one value, not a list`},
	{"default_ttl: 60", `c.yaml:2: default_ttl: "60" has no unit; write 60s`},
	{"default_ttl: 7d", `write 168h`},
	{"default_ttl: -1s", `c.yaml:2: default_ttl: "-1s" is negative`},
	{"window: 10.000", `c.yaml:2: window: "10.000" is not a whole number`},
	{"window: 99999999999", `is too large`},
	{"keep_expired: maybe", `c.yaml:2: keep_expired: "maybe" is neither true nor false`},
	{"trusted_proxies:\n- 10.0.0.0/8\n- lb.example.com", `c.yaml:4: trusted_proxies[1]: "lb.example.com" is not an address`},
	{"rules:\n- key:\n    drop_query: a, b", `c.yaml:4: rules[0].key.drop_query: takes a list such as [a, b]`},
	{"rules:\n- key: {keep_query: []}", `c.yaml:3: rules[0].key.keep_query: is empty`},
	{"rules:\n- match:\n    paths:\n  bypass: true", `c.yaml:4: rules[0].match.paths: is empty`},
	{"rules:\n- match:\n    paths:\n    - #top", `c.yaml:5: rules[0].match.paths[0]: is empty`},
	{"rules:\n- match: {paths: [“/a”]}", `typographic quotes`},
	{"rules:\n- match: {paths: [/caf\xe9]}", `c.yaml:3: rules[0].match.paths[0]: "/café" may be misread`},
	{"rules:\n- match:\n    cookies:\n    - !not session", `c.yaml:5: rules[0].match.cookies[0]: YAML tags`},
	{"rules:\n  bypass: true", `c.yaml:3: rules: takes a list`},
	{"rules:\n- status_ttl: {4xx: 1s}", `c.yaml:3: rules[0].status_ttl: "4xx" is not a whole number`},
	{"rules:\n- status_ttl: {404: }", `"404" has no value`},
	{"rules:\n- status_ttl: {404: 1s, 0404: 2s}", `"0404" is given twice`},
	{"origins:\n  a: http://a", `c.yaml:3: origins.a: expected "name: value" lines`},
	{"disk: /var/cache/a", `c.yaml:2: disk: expected "name: value" lines, not "/var/cache/a"; the names are path, capacity and write_limit`},
	{"disk: {size: 1GB}", `c.yaml:2: disk: unknown setting "size"; the names are path, capacity and write_limit`},
	{"listeners:\n- tls: {cert: a}", `did you mean "cert", indented under listeners[].tls.certificates[]?`},
	{"purge_from: [127.0.0.1, ::1]", `c.yaml:2: not valid YAML: did not find expected node content; quote an address that starts with a colon`},
	{"response_headers: {set: {Cache-Control: public, immutable}}", `"immutable" has no value; within { }, quote a value that holds a comma`},
	{"listen: /run/a.sock", `c.yaml:2: listen: "/run/a.sock" is a path; for a socket, write unix:/run/a.sock`},
	{"disk: {path: /d, capacity: 1GB}\nsnapshot: /d/a/b", `c.yaml:3: snapshot: must not be in the folder of disk.path`},
	{"disk: {path: /d, capacity: 1GB}\ndomains: [a.test]\nacme: {storage: /d/keys}", `c.yaml:4: acme.storage: must not be in the folder of disk.path`},
	{"window: 1\nwindow: 2", `c.yaml:3: "window" was already given on line 2`},
	{"future: 1\nversion: 2", `c.yaml:3: version: this build reads version 1, not "2"`},
	{"---\nwindow: 1", `c.yaml:3: a second document`},
	{"log:\n  level: info\n\tformat: json", `c.yaml:4: not valid YAML: found a tab character that violates indentation; indent with spaces`},
	{"log:\n  level: info\n  format: json\n access: off\nwindow: 1", `c.yaml:5: not valid YAML`},
	{"window:1\ncapacity: 1GB", `c.yaml:2: not valid YAML: could not find expected ':'; write "name: value"`},
	{"rules:\n- match:\n    paths: [*css]\nwindow: 1", `c.yaml:4: not valid YAML: unknown anchor 'css' referenced; quote a value`},
	{"listen: \"a\nwindow: 1\n", `c.yaml:2: not valid YAML`},
	{"window:\u00a01\n\n# note\ncapacity: 1GB", `c.yaml:2: not valid YAML: could not find expected ':'; the line holds a no-break`},
	{"```", `c.yaml:2: not valid YAML: found character that cannot start any token; remove the Markdown fence`},
	{"listen: 8080", `c.yaml:2: listen: "8080" is not HOST:PORT`},
	{"listen: '*:8080'", `c.yaml:2: listen: "*:8080" is not HOST:PORT`},
	{"listen: [::]:8080", `c.yaml:2: not valid YAML: did not find expected node content; quote an address`},
	{"routes:\n- path_prefix: /api;", `c.yaml:3: routes[0].path_prefix: "/api;" ends in ";"`},
	{"rules:\n- match:\n  # paths: [/a]\n  force_ttl: 1h", `c.yaml:3: rules[0].match: is empty`},
	{"listen: ':80800'", `c.yaml:2: listen: the port of ":80800" is not a number`},
	{"admin: {listen: '127.0.0.1:8080'}", `c.yaml:2: admin.listen: "127.0.0.1:8080" is the public listener's address too`},
	{"admin: {hosts: ['a:8081']}", `c.yaml:2: admin.hosts: "a:8081" is not a host name`},
	{"tls: {cert: c}", `c.yaml:2: tls.cert: needs tls.key`},
	{"log: {level: wran}", `did you mean "warn"?`},
	{"origins: {\"a\\nb\": {url: x}}", `control or invisible`},
	{"rules:\n- &a {<<: *a}", `c.yaml:3: rules[0]: merges (<<) nest more than 16 deep`},
	{"rules: " + strings.Repeat("[", 20_000), `c.yaml:2: not valid YAML: exceeded max depth`},
	{"rules: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), `c.yaml:2: rules[0]: expected "name: value" lines, not a list`},
	{"origins: {" + strings.Repeat("n", 256) + ": {url: x}}", `a name of at most 255 bytes`},
}

func TestBadFilesNameThePlaceAndTheCause(t *testing.T) {
	for _, test := range badFiles {
		c, err := decodeText(originLine + test.text)
		if err == nil {
			err = c.Validate()
		}
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.60q:\n got %v\nwant %s", test.text, err, test.want)
		}
	}
}

func TestLimits(t *testing.T) {
	doubling := "rules:\n- &r0 {name: a}\n"
	for i := 1; i < maxMergeDepth; i++ {
		doubling += fmt.Sprintf("- &r%d {<<: [%s]}\n", i, strings.Repeat(fmt.Sprintf("*r%d,", i-1), 9))
	}
	longValue := "trusted_proxies: []\nadmin:\n  hosts: [&v " + strings.Repeat("x", 1<<16) + strings.Repeat(",*v", 1000) + "]"
	for name, test := range map[string]struct{ text, want string }{
		"size":           {strings.Repeat("#", maxFileSize+1), "larger than the limit of 4MiB"},
		"binary":         {strings.Repeat("\x7fELF\x02\x01\x01\x00\x00", 9), "not a text file"},
		"merged aliases": {doubling, "more than 500000 values"},
		"long aliases":   {longValue, "more than 500000 values"},
	} {
		if _, err := decodeText(test.text); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %v, want %s", name, err, test.want)
		}
	}

	var large strings.Builder
	large.WriteString("routes:\n")
	for i := range 5000 {
		fmt.Fprintf(&large, "- {host: site%d.example.com, origin: a, rules: [{match: {paths: [/a, /b]}, bypass: true}]}\n", i)
	}
	if c, err := decodeText(large.String()); err != nil || len(c.Proxy.Routes) != 5000 {
		t.Errorf("5000 routes: got %d, %v", len(c.Proxy.Routes), err)
	}
}

func FuzzDecode(f *testing.F) {
	sample, err := os.ReadFile("testdata/version1.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(sample))
	for _, test := range badFiles {
		if len(test.text) < 200 {
			f.Add(test.text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, err := decodeText(text)
		if err == nil {
			return
		}
		var placed *Error
		if !errors.As(err, &placed) || !strings.HasPrefix(err.Error(), "c.yaml") || strings.ContainsAny(err.Error(), "\r\n") {
			t.Fatalf("not one line that names the file: %q", err)
		}
	})
}
