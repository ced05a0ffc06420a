package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestMigrationTablesNameRealSettings(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "migrating.md"))
	if err != nil {
		t.Fatal(err)
	}
	tables, _, _ := strings.Cut(string(page), "## Commands")
	paths, named := allPaths("", reflect.TypeFor[Config]()), 0
	for _, lastCell := range regexp.MustCompile(`(?m)[^|\n]*\|$`).FindAllString(tables, -1) {
		lastCell, _, _ = strings.Cut(lastCell, " as `")
		for _, name := range regexp.MustCompile("`([a-z_.]+)`").FindAllStringSubmatch(lastCell, -1) {
			named++
			if !slices.ContainsFunc(paths, func(path string) bool { return strings.HasSuffix("."+path, "."+name[1]) }) {
				t.Errorf("%s is not a setting", name[1])
			}
		}
	}
	if named < 30 {
		t.Errorf("found only %d settings in the tables", named)
	}
}
