package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const importsModule = "github.com/scion-cache/scion-proxy/"

// importsLayers lists the product's folders from the top down. A package may
// import its own layer and those below.
var importsLayers = []string{
	"cmd/scion-proxy", "internal/daemon", "proxy", "internal/serve", "internal/fetch", "internal/cache",
	"selector", "policy", "internal/http", "internal/evict", "internal/text",
}

func importsWithin(name, folder string) bool {
	return name == folder || strings.HasPrefix(name, folder+"/")
}

func importsLayer(name string) int {
	return slices.IndexFunc(importsLayers, func(folder string) bool { return importsWithin(name, folder) })
}

// importsOf returns what each package that the daemon links imports.
func importsOf(t *testing.T) map[string][]string {
	// Built first, so that "go test" knows that the result depends on the sources.
	testbin.Path(t, "scion-proxy")
	cmd := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./cmd/scion-proxy")
	cmd.Dir = testenv.Root(t)
	imports := map[string][]string{}
	for line := range strings.Lines(deployMust(t, cmd)) {
		names := strings.Fields(line)
		imports[names[0]] = names[1:]
	}
	if len(imports[importsModule+"proxy"]) == 0 {
		t.Fatalf("go list named %d packages, and not the proxy", len(imports))
	}
	return imports
}

func TestImportsPointOneWay(t *testing.T) {
	for importer, imported := range importsOf(t) {
		from, ours := strings.CutPrefix(importer, importsModule)
		if !ours || importsWithin(from, "internal/lab") {
			continue
		}
		for _, name := range imported {
			to, ours := strings.CutPrefix(name, importsModule)
			if !ours || from == "internal/daemon/demo" && importsWithin(to, "internal/lab") {
				continue
			}
			// The laboratory and the test rigs are in no layer.
			if importsLayer(to) < 0 || importsLayer(to) < importsLayer(from) {
				t.Errorf("%s must not import %s", from, to)
			}
		}
	}
}

func TestDaemonLinksOnlyWhatItServesWith(t *testing.T) {
	unwanted := []string{"gonum.org/v1/plot", "github.com/letsencrypt/pebble", "testing"}
	for _, name := range []string{"lab/baseline", "lab/train", "lab/eval", "lab/gbdt", "testkit"} {
		unwanted = append(unwanted, importsModule+"internal/"+name)
	}
	for linked := range importsOf(t) {
		if slices.ContainsFunc(unwanted, func(folder string) bool { return importsWithin(linked, folder) }) {
			t.Errorf("scion-proxy links %s", linked)
		}
	}
}
