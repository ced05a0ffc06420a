package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

// disabled matches the "#" before a setting, as opposed to that of a comment.
var disabled = regexp.MustCompile(`(?m)^#([a-z]|  )`)

func shipped(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), "config.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestShippedFileSetsOnlyAnOrigin(t *testing.T) {
	if d := diff(mustLoad(t, originLine, nil), mustLoad(t, shipped(t), nil)); d != "" {
		t.Error(d)
	}
}

func TestShippedFileExplainsEverySetting(t *testing.T) {
	text := disabled.ReplaceAllString(shipped(t), "$1")
	c, err := decodeText(text)
	if err != nil {
		t.Fatalf("with every setting enabled: %v", err)
	}
	lines, index := strings.Split(text, "\n"), regexp.MustCompile(`\[\d+\]`)
	explained := map[string]bool{}
	for path, at := range c.places {
		if at.line > 1 && strings.HasPrefix(strings.TrimSpace(lines[at.line-2]), "# ") {
			explained[strings.Replace(index.ReplaceAllString(path, "[]"), "origins.api", "origins.NAME", 1)] = true
		}
	}
	for _, path := range allPaths("", reflect.TypeFor[Config]()) {
		// A route's rules are explained once, with the others, and changes to fields at the top level.
		repeated := strings.HasPrefix(path, "routes[].rules[]") || strings.Contains(path, "_headers.") && !strings.HasSuffix(section(path), "_headers")
		if !explained[path] && !repeated {
			t.Errorf("config.yaml lacks %s, or a comment on the line above it", path)
		}
	}

	defaults := Default()
	shown := byPath(&c)
	for _, s := range settings(&defaults) {
		if !s.value.IsZero() && !s.value.Equal(shown[s.path]) {
			t.Errorf("config.yaml shows %v for %s, whose default is %v", shown[s.path], s.path, s.value)
		}
	}
}

func TestEverySettingHasAVariableOfItsOwn(t *testing.T) {
	taken := map[string]string{FileVariable: "the file", TokenVariable: "the token"}
	for _, s := range settings(&Config{}) {
		if other, clash := taken[variable(s.path)]; clash {
			t.Errorf("%s and %s share %s", s.path, other, variable(s.path))
		}
		taken[variable(s.path)] = s.path
	}
}
