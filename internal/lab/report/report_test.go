package report

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/baseline"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/policy"
)

func TestCSVKeepsWholeValuesAndNoFormulas(t *testing.T) {
	table := &Table{Columns: []string{"Trace", "Cost, α = 0.2", "Saved", "Share", "Missing"}}
	table.Add(Text(`=1+1, "x"`), Interval(stats.Interval{Mean: 0.5, Low: -0.25, High: 0.75}), Bytes(-2048), Percent(0.123456), Ratio(math.NaN()))
	got, err := table.csv()
	want := "trace,cost_alpha_0.2,cost_alpha_0.2_low,cost_alpha_0.2_high,saved,share,missing\n" +
		`"'=1+1, ""x""",0.500000,-0.250000,0.750000,-2048,0.123456,` + "\n"
	if err != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	table.Add(Text("short"))
	if _, err := table.csv(); err == nil {
		t.Error("a short row was written")
	}
}

func TestMarkdown(t *testing.T) {
	table := &Table{Columns: []string{"Policy", "Regret"}}
	table.Add(Policy("adaptive"), Ratio(-0.25))
	table.Add(Policy("lru"), Ratio(-0.00001))
	want := `| Policy   |  Regret |
| -------- | ------: |
| adaptive | −0.2500 |
| lru      |  0.0000 |
`
	if got := table.Markdown(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestEveryPolicyHasAColourOfItsOwn(t *testing.T) {
	owners := map[uint32]string{neutral: "what is not a policy"}
	for name, rgb := range palette {
		if other, taken := owners[rgb]; taken {
			t.Errorf("%s has the colour of %s", name, other)
		}
		owners[rgb] = name
	}
	for _, names := range [][]string{policy.Names(), baseline.Names(), sim.SelectorNames()} {
		for _, name := range names {
			if _, ok := palette[name]; !ok || colourOf(name+" (bmr)") != colourOf(name) {
				t.Errorf("%s has no one colour", name)
			}
		}
	}
}

func TestTicksAreFewAndDistinctAtEveryScale(t *testing.T) {
	for span := 0.001; span < 1000; span *= 1.17 {
		for _, low := range []float64{-span / 3, 0, 0.9} {
			ticks := roundTicks(low, low+span)
			if len(ticks) < 2 || len(ticks) > 7 || ticks[0].Label == ticks[1].Label {
				t.Errorf("from %g over %g: %v", low, span, ticks)
			}
		}
	}
}

func TestChartsOfNothingAreDrawn(t *testing.T) {
	var r Report
	dots, lines := &Dots{}, &Lines{}
	dots.Add("lru", stats.Bootstrap(nil))
	lines.Add("lru", math.NaN(), 1)
	r.Section("a", "A").Figure("Nothing", dots, lines, &Lines{XTicks: []Tick{{1, "one"}, {1, "the same"}}})
	folder := filepath.Join(t.TempDir(), "new")
	if err := r.Write(folder); err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile(filepath.Join(folder, PageName))
	if err != nil || strings.Count(string(page), "<svg") != 3 || strings.Contains(string(page), "NaN") || strings.Contains(string(page), "the same") {
		t.Errorf("%v\n%s", err, page)
	}
}
