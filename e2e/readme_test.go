package e2e

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestFirstWalkPrintsWhatTheReadmeShows(t *testing.T) {
	testenv.Program(t, "curl")
	p := testbin.StartProxy(t, "--origin", testbin.StartOrigin(t).URL)
	walk := manualBlock(t, "../README.md", "A first walk", "console")
	walk = strings.NewReplacer("127.0.0.1:8080", p.Addr, "127.0.0.1:8081", p.AdminAddr).Replace(walk)
	var script, want string
	for line := range strings.Lines(walk) {
		if command, ok := strings.CutPrefix(line, "$ "); ok {
			script += command
		} else {
			want += line
		}
	}
	cmd := exec.CommandContext(t.Context(), "sh", "-e", "-c", script)
	cmd.Env = []string{"SCION_ADMIN_LISTEN=" + p.AdminAddr, "PATH=" + filepath.Dir(testbin.Path(t, "scion-proxy")) + ":" + os.Getenv("PATH")}
	out, err := cmd.CombinedOutput()
	// The age depends on the machine's speed, and curl prints a header's own line end.
	varying := regexp.MustCompile(`age: .*|\r`)
	if err != nil || varying.ReplaceAllString(string(out), "") != varying.ReplaceAllString(want, "") {
		t.Errorf("got %v and\n%s\nwant\n%s", err, out, want)
	}
}

func TestReadmeShowsTheMeasuredCostsAndTheLosses(t *testing.T) {
	readme, measured := deployRead(t, "README.md"), deployRead(t, "docs/performance.md")
	for _, kind := range []string{"1 KiB hit", "1 MiB hit", "1 KiB miss"} {
		shown := rowFigures(readme, "CPU for a "+kind)
		// The columns are ours, ours with adaptive, nginx and Varnish.
		row := rowFigures(measured, kind+"e?s")
		if len(row) < 4 {
			t.Fatalf("nothing is measured for a %s", kind)
		}
		if want := []float64{row[0], row[2], row[3]}; !slices.EqualFunc(shown, want, func(a, b float64) bool { return math.Abs(a-b) <= 0.5 }) {
			t.Errorf("for a %s the README shows %v µs, and %v were measured", kind, shown, want)
		}
	}
	if !regexp.MustCompile(`(default|p90)[^.]*\bcan\s[^.]*\sLRU`).MatchString(readme) {
		t.Error("the README does not say that the default can lose to LRU")
	}
}

// rowFigures returns the numbers in the first row of a table whose first cell matches label.
func rowFigures(page, label string) (figures []float64) {
	row := regexp.MustCompile(`(?m)^\| ` + label + ` \|(.*)`).FindStringSubmatch(page)
	if row == nil {
		return nil
	}
	for _, text := range regexp.MustCompile(`\d[\d.]*`).FindAllString(row[1], -1) {
		figure, _ := strconv.ParseFloat(text, 64)
		figures = append(figures, figure)
	}
	return figures
}

func TestManualLinksToHeadingsThatExist(t *testing.T) {
	pages, _ := filepath.Glob(deployPath(t, "docs/*.md"))
	links := 0
	for _, page := range append(pages, deployPath(t, "README.md")) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)#([^)]+)\)`).FindAllStringSubmatch(writtenText(page), -1) {
			links++
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if !headingAnchors(writtenText(target))[link[2]] {
				t.Errorf("%s links to %s#%s, which is no heading", filepath.Base(page), link[1], link[2])
			}
		}
	}
	if links == 0 {
		t.Error("found no links to headings")
	}
}

// headingAnchors names a page's headings as GitHub does.
func headingAnchors(page string) map[string]bool {
	anchors, punctuation := map[string]bool{}, regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading[1]), "")
		anchors[strings.ReplaceAll(words, " ", "-")] = true
	}
	return anchors
}
