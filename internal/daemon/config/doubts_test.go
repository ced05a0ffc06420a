package config

import (
	"strings"
	"testing"
)

func TestLikelyMistakesAreWarnedOf(t *testing.T) {
	for text, want := range map[string]string{
		"capacity: 512":                            `:2: capacity: 512 bytes hold next to nothing`,
		"objective: bmr":                           ":2: objective: has no effect under the selector p90",
		"objective: balanced\nselector: p90":       ":2: objective: has no effect under the selector p90",
		"disk: {path: $HOME/cache, capacity: 1GB}": `:2: disk.path: "$HOME/cache" is taken as it is written`,

		"rules:\n- default_ttl: 1h\n- {match: {cookies: [id]}, bypass: true}":              ":4: rules[1]: never applies, because rules[0] comes first",
		"rules:\n- match: {paths: ['/*']}\n- match: {paths: ['*.php']}":                    "rules[1]: never applies",
		"rules:\n- match: {paths: ['/a/*', '/b*']}\n- match: {paths: ['/a/me/*', /be]}":    "rules[1]: never applies",
		"routes:\n- {path_prefix: /}\n- {host: a.test, path_prefix: /api}":                 ":4: routes[1]: never applies, because routes[0] comes first",
		"routes:\n- {host: A.test, path_prefix: /a/}\n- {host: a.test, path_prefix: /a/b}": "routes[1]: never applies",
		"routes:\n- rules: [{name: a}, {name: b}]":                                         "routes[0].rules[1]: never applies",

		"rules:\n- match: {paths: [/a, '/api/.*']}": `:3: rules[0].match.paths[1]: "/api/.*" is not read as a regular expression`,
		"rules:\n- match: {paths: ['*.(css|js)']}":  "regular expression",
		"rules:\n- match: {paths: ['*.{css,js}']}":  "regular expression",
		"rules:\n- match: {paths: ['*.php$']}":      "regular expression",
		"routes:\n- host: .example.com":             `:3: routes[0].host: ".example.com" will match no host`,
		"routes:\n- host: _":                        "will match no host",
		"routes:\n- host: a.test,b.test":            "will match no host",
	} {
		if got := mustLoad(t, originLine+text, nil).Warnings; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%q:\n got %q\nwant %s", text, got, want)
		}
	}
}

func TestSoundSettingsGetNoWarning(t *testing.T) {
	for _, text := range []string{
		"capacity: 1MiB",
		"objective: balanced",
		"objective: omr",
		"objective: bmr\nselector: adaptive",
		"objective: bmr\ndisk: {path: /d, capacity: 1GB}",
		"rules:\n- match: {paths: ['/a/me/*']}\n- match: {paths: ['/a/*']}\n- default_ttl: 1h",
		"rules:\n- match: {paths: ['/a/*']}\n- match: {paths: ['/a/me', /b]}",
		"rules:\n- match: {paths: ['*.css', /a, '/a/*/b']}\n- match: {paths: ['/a/*']}",
		"rules:\n- match: {methods: [POST]}\n- match: {paths: ['*'], cookies: [id]}\n- match: {paths: ['/index.*', '/.*']}",
		"routes:\n- {path_prefix: /api}\n- {path_prefix: /apiary}\n- {host: a.test}\n- {host: '*.a.test'}\n- {origin: a}",
	} {
		if got := mustLoad(t, originLine+text, nil).Warnings; got != nil {
			t.Errorf("%q: %q", text, got)
		}
	}
}

func TestDiskTakesNoSwitchForAFolder(t *testing.T) {
	const file = originLine + "disk: {path: d, capacity: 1GB}"
	if got := mustLoad(t, file, []string{"SCION_DISK_PATH=off"}).Proxy.Disk; got.Path != "" || got.Capacity != 0 {
		t.Errorf("off became %+v", got)
	}
	_, err := loadBelowOrigin(t, "disk: {path: on, capacity: 1GB}")
	if err == nil || !strings.Contains(err.Error(), "c.yaml:2: disk.path: takes a folder") {
		t.Errorf("got %v", err)
	}
}

func TestSnapshotTakesNoSwitchForAFile(t *testing.T) {
	if got := mustLoad(t, originLine+"snapshot: s", []string{"SCION_SNAPSHOT=Off"}).Snapshot; got != "" {
		t.Errorf("off became the file %s", got)
	}
	_, err := Sources{File: writeFile(t, "c.yaml", originLine+"snapshot: true")}.Load()
	if err == nil || !strings.Contains(err.Error(), "c.yaml:2: snapshot: takes a file") {
		t.Errorf("got %v", err)
	}
}
