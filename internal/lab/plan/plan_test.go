package plan

import (
	"context"
	"io"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const (
	mebibyte    = 1 << 20
	midMorning  = 1_760_000_000
	hostileName = `<img src=x onerror="document.title='owned'"></svg><script>document.title='owned'</script>`
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func defaults() Options { return Options{MaxMemory: 1 << 30, MaxDisk: 1 << 40, Progress: io.Discard} }

func planOf(t *trace.Trace, o Options) *Plan { return must(Make(context.Background(), t, o)) }

func screen(p *Plan) string {
	var out strings.Builder
	if err := p.WriteScreen(&out); err != nil {
		panic(err)
	}
	return out.String()
}

func wantWords(t *testing.T, p *Plan, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(screen(p)), " "), phrase) {
			t.Errorf("%q is missing from\n%s", phrase, screen(p))
		}
	}
}

// uniform has a request every two seconds, for one of so many objects of a size.
func uniform(count int, objects uint64, size int64) (requests []trace.Request) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range count {
		requests = append(requests, trace.Request{Time: midMorning + 2*int64(i), ID: random.Uint64N(objects), Size: size})
	}
	return requests
}

// site has popular and rare objects of many sizes, a seventh of them slow.
func site(count int, objects uint64) *trace.Trace {
	popularity := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 20, objects)
	var requests []trace.Request
	var details []trace.Detail
	for i := range count {
		id := popularity.Uint64()
		size := math.Exp(9 + rand.New(rand.NewPCG(id, 2)).NormFloat64())
		took := 5 * time.Millisecond
		if id%7 == 0 {
			took *= 100
		}
		requests = append(requests, trace.Request{Time: midMorning + int64(i), ID: id, Size: int64(size)})
		details = append(details, trace.Detail{OriginTime: took, Lifetime: trace.Unknown})
	}
	return trace.FromDetailed("site", requests, details)
}

var sitePlan = sync.OnceValue(func() *Plan {
	o := defaults()
	o.MaxMemory = 2 * mebibyte
	return planOf(site(10_000, 800), o)
})

func TestTheAdviceIsTheFirstSizeThatHoldsWhatReturns(t *testing.T) {
	// The objects take 12 MiB.
	hot := trace.FromSlice("hot", uniform(6000, 120, 100<<10))
	for _, c := range []struct {
		maxMemory, maxDisk int64
		flags, remark      string
	}{
		{1 << 30, 1 << 40, `--capacity 16MiB [^\n]*--objective \S+\n`, "Predicted hit ratio: 0.980."},
		{3 * mebibyte, 1 << 40, `--capacity 3MiB .* --disk \S+ --disk-capacity 16MiB\n`, "Predicted hit ratio: 0.980."},
		{3 * mebibyte, 6 * mebibyte, `--capacity 3MiB .* --disk-capacity 6MiB\n`, "over --max-disk"},
		{3 * mebibyte, 0, `--capacity 3MiB [^\n]*--objective \S+\n`, "over --max-memory"},
	} {
		p := planOf(hot, Options{MaxMemory: c.maxMemory, MaxDisk: c.maxDisk, Progress: io.Discard})
		wantWords(t, p, "More than 16MiB stops helping", "at most 98.0% of requests and 98.0% of bytes", c.remark)
		if text := screen(p); !regexp.MustCompile(c.flags).MatchString(text) || strings.Contains(text, "too short") {
			t.Errorf("want %s and no warning in\n%s", c.flags, text)
		}
	}
}

func TestObjectsThatNeverReturnGetNoRoom(t *testing.T) {
	requests := uniform(8000, 20, 100<<10)
	for i := 0; i < len(requests); i += 4 {
		requests[i].ID = uint64(1000 + i)
	}
	if p := planOf(trace.FromSlice("", requests), defaults()); p.advice.memory > 4*mebibyte || p.advice.disk != 0 {
		t.Errorf("2 MiB of objects return, but the advice is %+v", p.advice)
	}
}

func TestItFitsOneScreen(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(screen(sitePlan())), "\n")
	tooWide := slices.ContainsFunc(lines, func(line string) bool { return len(line) > 80 && !strings.Contains(line, "--origin") })
	if len(lines) > 24 || tooWide {
		t.Errorf("%d lines:\n%s", len(lines), screen(sitePlan()))
	}
	wantWords(t, sitePlan(), "requests bytes time requests bytes time", "of origin time", "2MiB memory", "4MiB disk")
}

func TestThePageStandsAloneAndKeepsANameText(t *testing.T) {
	p := *sitePlan()
	p.log.name = hostileName
	page := string(must(p.Page()))
	if reference := regexp.MustCompile(`<(script|img|link|iframe)|href="[^#]|url\(`).FindString(page); reference != "" {
		t.Errorf("the page has %s", reference)
	}
	if charts := strings.Count(page, "<svg"); charts != 3 || !strings.Contains(page, p.advice.command()) || !strings.Contains(page, "&lt;img src=x") {
		t.Errorf("the page has %d charts, or lacks the command or the name", charts)
	}
}

func TestChartsBeginAtZero(t *testing.T) {
	page := string(must(planOf(trace.FromSlice("", uniform(6000, 100, 1000)), defaults()).Page()))
	if zeros := strings.Count(page, ">0</text>"); zeros != 2 {
		t.Errorf("%d of 2 charts begin at zero", zeros)
	}
}

func TestEqualSavingsAreSaidOnce(t *testing.T) {
	wantWords(t, planOf(trace.FromSlice("", uniform(6000, 100, 1000)), defaults()), "At that size nginx's LRU saves as much.")
}

func TestShortLogsAreCalledSo(t *testing.T) {
	brief, late := uniform(6000, 100, 1000), uniform(8000, 1<<60, 100)
	for i := range brief {
		brief[i].Time = midMorning + int64(i/20)
	}
	for i := 4000; i < len(late); i++ {
		late[i].ID = late[i-4000].ID
	}
	for want, requests := range map[string][]trace.Request{
		"too short to tell: advice takes 5,000 cacheable requests, and it has 1.": uniform(1, 1, 0),
		"--capacity 256MiB":                 uniform(512, 100, 1000),
		"A log of 5 minutes is too short":   brief,
		"Only 0.0% of the requests repeat":  uniform(6000, 1<<60, 100),
		"still rising when the log ended (": late,
	} {
		p := planOf(trace.FromSlice("", requests), defaults())
		wantWords(t, p, want)
		if text := screen(p) + string(must(p.Page())); regexp.MustCompile(`NaN|Inf\b`).MatchString(text) {
			t.Errorf("%s: a number is not finite", want)
		}
	}
}

func TestLifetimesAreUsedAndNamed(t *testing.T) {
	// One object, asked for every two seconds.
	requests := uniform(6000, 1, 1000)
	logged := slices.Repeat([]trace.Detail{{OriginTime: trace.Unknown, Lifetime: 8 * time.Second}}, len(requests))
	expiring := defaults()
	expiring.TTL = 4 * time.Second
	wantWords(t, planOf(trace.FromSlice("", requests), defaults()), "hit ratio: 1.000", "Nothing is assumed to expire", "no cache saves over 99.9%")
	wantWords(t, planOf(trace.FromSlice("", requests), expiring), "hit ratio: 0.500", "lifetime of 4s", "Without expiry the hit ratio would be 1.000")
	wantWords(t, planOf(trace.FromDetailed("", requests, logged), defaults()), "hit ratio: 0.750", "Lifetimes are the log's")
	wantWords(t, planOf(trace.FromDetailed("", requests, logged), expiring), "hit ratio: 0.750", "otherwise 4s")

	timeless := trace.FromDetailed("", make([]trace.Request, len(logged)), logged)
	wantWords(t, planOf(timeless, defaults()), "hit ratio: 1.000", "cannot be simulated on this log, as it has no times")
	if _, err := Make(t.Context(), timeless, expiring); err == nil || !strings.Contains(err.Error(), "it has no times") {
		t.Errorf("got %v", err)
	}
}

func TestSamplesComeCloseToTheWholeTrace(t *testing.T) {
	if testing.Short() {
		t.Skip("simulates half a million requests")
	}
	const count = 105_000
	o, long := defaults(), site(count, 60_000)
	o.Sample = 10_000
	sampled := planOf(long, o)

	m := meter{runner: runner{progress: io.Discard}, whole: sample{trace: long, requests: count, oneIn: 1}}
	exact := must(m.measureLRU(t.Context(), []int64{2 * mebibyte, 128 * mebibyte, sampled.advised().size}))
	if err := m.addProxy(t.Context(), exact, 0); err != nil {
		t.Fatal(err)
	}
	for i, tolerance := range []float64{0.05, 0.05, 0.005} {
		want := exact.points[i]
		got := sampled.points[sampled.index(want.size)]
		ours, lru := got.ours.minus(want.ours), got.lru.minus(want.lru)
		if math.Abs(ours[requests]) > tolerance || math.Abs(ours[bytes]) > tolerance || distance(lru, saved{}) > 0.02 {
			t.Errorf("at %d bytes the proxy is off by %.3f, and LRU by %.3f", want.size, ours, lru)
		}
	}
	if !sampled.advised().lruEstimated {
		t.Error("LRU was not sampled")
	}
	wantWords(t, sampled, "~ marks an estimate", "~"+percent(sampled.points[sampled.index(128*mebibyte)].ours[requests]))
}
