package eval

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	testWindow  = 500
	hostileName = `=cmd|<img src=x onerror="document.title='owned'"></svg><script>document.title='owned'</script>`
)

var testLab = train.Lab{Window: testWindow, Log: io.Discard}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func options(capacities string) Options {
	var list sim.Capacities
	if err := list.Set(capacities); err != nil {
		panic(err)
	}
	return Options{Capacities: list.List(), HoldOut: train.BySource, StressRequests: 1000}
}

// threeTraces has large objects, small ones, and a hostile name.
func threeTraces() []*trace.Trace {
	corpus := workload.Corpus(3*testWindow+200, 1)
	corpus[11].Name = hostileName
	return []*trace.Trace{corpus[5], corpus[7], corpus[11]}
}

var wholeEvaluation = sync.OnceValue(func() *Evaluation {
	return must(Run(context.Background(), testLab, threeTraces(), options("3%,20%")))
})

// folder is a report as a user finds it.
type folder string

func written(t *testing.T, e *Evaluation) folder {
	t.Helper()
	dir := t.TempDir()
	if err := e.Report.Write(dir); err != nil {
		t.Fatal(err)
	}
	return folder(dir)
}

func (f folder) read(name string) string {
	return string(must(os.ReadFile(filepath.Join(string(f), name))))
}

type row map[string]string

func (r row) number(column string) float64 { return must(strconv.ParseFloat(r[column], 64)) }

// rows returns the rows of a table that have the given columns' values.
func (f folder) rows(table string, where row) (rows []row) {
	records := must(csv.NewReader(strings.NewReader(f.read(table + ".csv"))).ReadAll())
records:
	for _, record := range records[1:] {
		r := row{}
		for i, column := range records[0] {
			r[column] = record[i]
		}
		for column, value := range where {
			if r[column] != value {
				continue records
			}
		}
		rows = append(rows, r)
	}
	return rows
}

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 3e-6) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func notes(e *Evaluation, sectionID string) (all string) {
	i := slices.IndexFunc(e.Report.Sections, func(s *report.Section) bool { return s.ID == sectionID })
	for _, block := range e.Report.Sections[i].Blocks {
		all += block.Note
	}
	return all
}

func TestThreeTracesGiveEveryStudyAndEveryTableItsFile(t *testing.T) {
	e := wholeEvaluation()
	for _, section := range e.Report.Sections {
		if note := notes(e, section.ID); note != "" || section.ID == "left-out" {
			t.Errorf("%s: %s", section.ID, note)
		}
	}
	f := written(t, e)
	links := regexp.MustCompile(`href="([^"#]+)\.csv"`).FindAllStringSubmatch(f.read(report.PageName), -1)
	if files := must(os.ReadDir(string(f))); len(files) != len(links)+1 || len(links) != len(e.Report.Tables()) {
		t.Errorf("%d files and %d links for %d tables", len(files), len(links), len(e.Report.Tables()))
	}
	for _, link := range links {
		text := f.read(link[1] + ".csv")
		if rows := f.rows(link[1], nil); len(rows) == 0 || len(rows[0]) != strings.Count(strings.Split(text, "\n")[0], ",")+1 {
			t.Errorf("%s is empty, or repeats a column", link[1])
		}
		if regexp.MustCompile(`NaN|Inf|(?m)(^|,)"?=`).MatchString(text) {
			t.Errorf("%s holds a formula, or a number that is not finite", link[1])
		}
	}
}

func TestRunsAreThoseOfTheSimulator(t *testing.T) {
	f, video := written(t, wholeEvaluation()), threeTraces()[0]
	for run, job := range map[string]sim.Job{
		"gdsf":           {Contender: sim.Expert("gdsf")},
		"density (bmr)":  {Contender: sim.Expert("density"), Objective: train.BMR.Objective},
		"adaptive (bmr)": {Contender: sim.Selector("", selector.Config{Mode: selector.Adaptive, Window: testWindow}), Objective: train.BMR.Objective},
		"lrb":            {Contender: must(roster.Contender("lrb", roster.Options{}))},
		"pfoo-l (bmr)":   {Contender: must(roster.Contender("pfoo-l", roster.Options{})), Objective: train.BMR.Objective},
	} {
		got := f.rows("baseline-runs", row{"trace": video.Name, "capacity": "3%", "policy": run})[0]
		job.Trace, job.Capacity = video, int64(got.number("capacity_bytes"))
		wantNear(t, run, got.number("missed_bytes"), float64(must(sim.Run(t.Context(), job)).All.MissedBytes))
	}
}

func TestRegretsAndSavingsFollowFromTheRuns(t *testing.T) {
	e := wholeEvaluation()
	f := written(t, e)
	var regret, worst, saved float64
	runs := f.rows("runs", row{"policy": "linear (bmr)"})
	for _, run := range runs {
		of := func(policy string) row {
			return f.rows("runs", row{"trace": run["trace"], "capacity": run["capacity"], "policy": policy})[0]
		}
		best := 1.0
		for _, rival := range []string{"lru", "gdsf", "s3fifo", "sieve", "lhd", "wtinylfu-av", "dynamic-adaptive-climb"} {
			best = min(best, of(rival).number("bmr"))
		}
		regret, worst = regret+run.number("bmr")-best, max(worst, run.number("bmr")-best)
		saved += 1 - run.number("missed_bytes")/of("lru").number("missed_bytes")
	}
	reported := f.rows("regret-bmr", row{"policy": "linear"})[0]
	wantNear(t, "the mean regret", reported.number("mean"), regret/float64(len(runs)))
	wantNear(t, "the worst regret", reported.number("worst"), worst)
	wantNear(t, "the saving", f.rows("savings", row{"policy": "linear (bmr)"})[0].number("bytes_saved"), saved/float64(len(runs)))

	// The printed row of a run holds that run's regrets, also for the objective that it did not aim at.
	both := f.rows("miss-ratios", row{"policy": "adaptive (bmr)"})[0]
	printed := regexp.MustCompile(`(?m)^\| adaptive \(bmr\) +\| +(\S+) \| +\S+ \| +(\S+) `).FindStringSubmatch(e.Headline)
	if want := []string{report.Ratio(both.number("object_regret")).Text, report.Ratio(both.number("byte_regret")).Text}; printed == nil || !slices.Equal(printed[1:], want) {
		t.Errorf("want the regrets %v in one row of %s", want, e.Headline)
	}
	if !regexp.MustCompile(`--capacity \d+[MG]iB `).MatchString(e.Headline) {
		t.Errorf("the command has no capacity: %s", e.Headline)
	}

	best := f.rows("savings", nil)[0]
	if first, _, _ := strings.Cut(e.Headline, "\n"); !strings.Contains(first, "run "+best["policy"]+":") || best.number("requests_saved") <= 0 {
		t.Errorf("the advice is %q, but the table leads with %v", first, best)
	}
}

func TestNoRuleBeatsTheOracleInThePapersModel(t *testing.T) {
	f := written(t, wholeEvaluation())
	oracles := f.rows("spliced-runs", row{"policy": "oracle"})
	if len(oracles) != 4 || oracles[0]["splice"] != "cdn-video → kv-feed" || oracles[2]["splice"] != "kv-feed → cdn-video" {
		t.Fatalf("want both directions at both capacities: %v", oracles)
	}
	for _, oracle := range oracles {
		for _, r := range f.rows("spliced-runs", row{"splice": oracle["splice"], "capacity": oracle["capacity"]}) {
			column := "paper_model"
			if slices.Contains(train.PaperExperts(), r["policy"]) {
				column = "warm"
			}
			if r[column] != "" && r.number(column) < oracle.number("paper_model")-1e-6 {
				t.Errorf("%v beats %v", r, oracle)
			}
			if r["cold"] != "" && r["switches"] == "0" {
				wantNear(t, r["policy"]+" without a switch", r.number("paper_model"), r.number("cold"))
			}
		}
	}
}

func TestAColdSwitchRefetchesWhatAWarmOneKeeps(t *testing.T) {
	var requests []trace.Request
	for i := range 40 {
		requests = append(requests, trace.Request{ID: uint64(i % 5), Size: 10})
	}
	for cold, want := range map[bool]int64{false: 5, true: 15} {
		job := sim.Job{Trace: trace.FromSlice("", requests), Capacity: 1000, Window: 10, Contender: scheduled([]string{"gdsf", "sieve", "sieve", "lhd"}, cold)}
		if got := must(sim.Run(t.Context(), job)).All.Misses; got != want {
			t.Errorf("cold %v: %d misses, want %d", cold, got, want)
		}
	}
}

func TestOneShortTraceGetsWarningsAndNoEmptyParts(t *testing.T) {
	e := must(Run(t.Context(), testLab, workload.Corpus(testWindow/2, 1)[11:], options("10%")))
	f := written(t, e)
	for _, text := range []string{e.Headline, f.read(report.PageName)} {
		if !strings.Contains(text, "too short to tell") || !strings.Contains(text, "No trace is longer than a window") || strings.Contains(text, "For the fewest") {
			t.Errorf("want warnings in place of advice: %.2000s", text)
		}
		if !strings.Contains(text, proxyCommand+" --objective balanced") {
			t.Errorf("want the settings that plan gives for a short log: %.2000s", text)
		}
	}
	for _, section := range e.Report.Sections {
		if section.ID == "left-out" {
			continue
		}
		shown := false
		for _, block := range slices.Backward(section.Blocks) {
			if block.Heading != "" && !shown {
				t.Errorf("nothing stands under %q", block.Heading)
			}
			shown = block.Heading == "" && (shown || block.Table != nil || block.Figure != nil)
		}
		if !slices.ContainsFunc(section.Blocks, func(b report.Block) bool { return b.Table != nil }) {
			t.Errorf("the section %s is empty", section.ID)
		}
	}
	for _, part := range []string{"by family", "curves over capacity", "calibration", "AUTO-fast", "ablations", "generalisation", "stability", "spliced"} {
		if _, leftOut, _ := strings.Cut(f.read(report.PageName), "<h2>Left out"); !strings.Contains(leftOut, part) {
			t.Errorf("the page does not say that it lacks %s", part)
		}
	}
	if rows := f.rows("regret-omr", row{"policy": "linear"}); len(rows) != 1 || !strings.Contains(e.Headline, "scion-proxy --origin") {
		t.Errorf("linear has %v, and the headline is %s", rows, e.Headline)
	}
}

func TestTracesOnWhichNothingCanHit(t *testing.T) {
	var empty, huge []trace.Request
	for i := range sim.FewestToAdvise / 2 {
		empty, huge = append(empty, trace.Request{ID: uint64(i)}), append(huge, trace.Request{ID: uint64(i % 3), Size: 1 << 40})
	}
	traces := []*trace.Trace{trace.FromSlice("empty", empty), trace.FromSlice("huge", huge), trace.FromSlice("once", huge[:1])}
	e := must(Run(t.Context(), testLab, traces, options("1KiB")))
	if page := written(t, e).read(report.PageName); !strings.Contains(e.Headline, "nothing beats LRU") || regexp.MustCompile(`NaN|Inf\b`).MatchString(page) {
		t.Errorf("the page has a number that is not finite, or the headline is wrong: %s", e.Headline)
	}
}

func TestAdviceSaysWhenEveryCapacityHoldsTheWholeTrace(t *testing.T) {
	for capacities, want := range map[string]bool{"100%,1TiB": true, "10%,1TiB": false} {
		e := must(Run(t.Context(), testLab, workload.Corpus(testWindow/2, 1)[11:], options(capacities)))
		for _, text := range []string{e.Headline, notes(e, "what-to-run")} {
			if got := strings.Contains(text, "holds the whole working set"); got != want {
				t.Errorf("at %s the note is there: %v, want %v: %s", capacities, got, want, text)
			}
		}
	}
}

func TestBaselinesOnAPrefixAreComparedOnThatPrefix(t *testing.T) {
	o := options("10%")
	o.BaselineRequests = 300
	e := must(Run(t.Context(), testLab, workload.Corpus(600, 1)[11:], o))
	f := written(t, e)
	if all, short := f.rows("baseline-runs", nil), f.rows("baseline-runs", row{"requests": "300"}); len(short) != len(all) {
		t.Errorf("%d of %d runs are of the prefix", len(short), len(all))
	}
	if len(f.rows("runs", row{"requests": "300"})) > 0 || !strings.Contains(notes(e, "miss-ratios"), "first 300 requests") {
		t.Error("the other runs were shortened, or the page does not say that these were")
	}
}

func TestTauIsTunedWithoutTheTraceThatItIsTestedOn(t *testing.T) {
	// Only the large trace prefers gdsf for objects; the loop defeats it.
	small := workload.Mix("small", 3000, 1, workload.Population{Pattern: workload.Loop(200), MinSize: 100, MaxSize: 100, Weight: 1})
	large := workload.Mix("large", 3000, 1, workload.Population{Pattern: workload.Zipf(500, 0.8), MinSize: 1 << 10, MaxSize: 1 << 24, Weight: 1})
	s := &study{lab: testLab, Options: Options{HoldOut: train.ByTrace}}
	s.cases = must(testLab.Cases(t.Context(), []*trace.Trace{small, large}, options("30%").Capacities))
	yardstick := train.Yardstick{Experts: []string{gdsf, s3fifo}}
	if err := testLab.Simulate(t.Context(), "", s.cases, train.Experts(yardstick.Experts, train.OMR.Objective)...); err != nil {
		t.Fatal(err)
	}
	rule := sizeRule{"small": 100, "large": 1 << 20}
	if seen := yardstick.ChosenOnce(s.cases, rule.at(rule.tune(s.cases, yardstick))); seen.Accuracy != 1 {
		t.Fatalf("tuned on both traces, the rule should get both right: %+v", seen)
	}
	// Tuned on the large trace alone, τ is 0, which is wrong for the small one.
	if worst := must(s.tunedInFolds(t.Context(), rule, yardstick))[2]; worst.Text == "0.0000" {
		t.Error("the held-out trace was used to tune its own τ")
	}
}

func TestCancellingStopsTheEvaluation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, testLab, threeTraces(), options("10%")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
