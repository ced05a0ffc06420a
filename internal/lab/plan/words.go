package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// words are a plan's sentences, which the screen and the page share.
type words struct {
	traffic, ceiling, enough, outcome, command string
	warnings, assumptions                      []string
}

func (p *Plan) words() words {
	return words{
		traffic:     p.log.describe(),
		ceiling:     "A cache of any size saves at most " + p.shares(savedBy(p.ceiling.All)) + ".",
		enough:      p.describeEnough(),
		outcome:     p.describeOutcome(),
		command:     p.advice.command(),
		warnings:    p.warnings(),
		assumptions: append([]string{p.describeLifetimes()}, p.describeMethod()...),
	}
}

func (m measure) String() string { return [measures]string{"requests", "bytes", "origin time"}[m] }

// shown lists the measures that the log can tell.
func (p *Plan) shown() []measure {
	if p.ceiling.All.Seconds > 0 {
		return []measure{requests, bytes, originTime}
	}
	return []measure{requests, bytes}
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func (p *Plan) shares(s saved) string {
	var parts []string
	for _, m := range p.shown() {
		parts = append(parts, fmt.Sprintf("%s of %s", percent(s[m]), m))
	}
	return english.WordSeries(parts, "and")
}

// period rounds a duration to its largest unit of which it has two.
func period(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return english.Plural(int(d.Round(day)/day), "day", "")
	case d >= 2*time.Hour:
		return english.Plural(int(d.Round(time.Hour)/time.Hour), "hour", "")
	case d >= 2*time.Minute:
		return english.Plural(int(d.Round(time.Minute)/time.Minute), "minute", "")
	}
	return english.Plural(int(d/time.Second), "second", "")
}

func (s survey) describe() string {
	uncacheable := s.skipped.Of(trace.Uncacheable)
	cacheable := s.Requests + s.skipped.Of(trace.Unsized).Lines()
	all, allBytes := cacheable+uncacheable.Lines(), s.Bytes+uncacheable.Bytes()
	text := fmt.Sprintf("%s: %s %s, %s", s.name, humanize.Comma(all), english.PluralWord(int(all), "request", ""), cli.FormatSize(allBytes))
	if s.span.Unusable == "" {
		text += ", over " + period(s.duration())
	}
	if len(uncacheable) == 0 {
		return text + ". Nothing in the log rules out caching any of them."
	}
	return fmt.Sprintf("%s. %s of the requests and %s of the bytes can be cached, and the shares below are of those.",
		text, percent(float64(cacheable)/float64(all)), percent(float64(s.Bytes)/float64(max(allBytes, 1))))
}

func (p *Plan) describeEnough() string {
	a := p.advice
	text := fmt.Sprintf("More than %s stops helping: no size saves another 1%% of the traffic.", cli.Size(a.enough))
	switch {
	case p.log.tooShort():
		return "Until you have a longer log, start with these settings."
	case a.disk > 0 && a.disk < a.enough:
		return text + " That is over --max-disk."
	case a.disk == 0 && a.memory < a.enough:
		return text + " That is over --max-memory."
	}
	return text
}

func (p *Plan) describeOutcome() string {
	at := p.advised()
	predicted := fmt.Sprintf("Predicted hit ratio: %.3f.", at.ours[requests])
	var changes []string
	differs := false
	for _, m := range p.shown() {
		step := change(1-at.lru[m], 1-at.ours[m])
		differs = differs || step != unchanged
		changes = append(changes, m.String()+" "+step)
	}
	if !differs {
		return predicted + " At that size nginx's LRU saves as much."
	}
	return fmt.Sprintf("%s Origin load against nginx's LRU of that size: %s.", predicted, strings.Join(changes, ", "))
}

const unchanged = "equal"

// change words the step from one share to another, such as -12.5%.
func change(from, to float64) string {
	if from == 0 || math.Abs(to/from-1) < 0.0005 {
		return unchanged
	}
	return fmt.Sprintf("%+.1f%%", 100*(to/from-1))
}

func (p *Plan) warnings() (all []string) {
	const rarely, rising = 0.05, 0.1
	if p.log.tooShort() {
		return []string{fmt.Sprintf("The log is too short to tell: advice takes %s cacheable requests, and it has %s. Give a day of traffic or more.",
			humanize.Comma(sim.FewestToAdvise), humanize.Comma(p.log.Requests))}
	}
	if p.log.span.Unusable == "" && !p.log.span.Relative && p.log.duration() < time.Hour {
		all = append(all, fmt.Sprintf("A log of %s is too short to show objects that return later. A whole day may call for a larger cache.", period(p.log.duration())))
	}
	var lastQuarter sim.Counts
	for _, window := range p.ceiling.Windows[len(p.ceiling.Windows)*3/4:] {
		lastQuarter.Add(window.All)
	}
	overall, late := 1-p.ceiling.All.OMR(), 1-lastQuarter.OMR()
	if repeats := 1 - float64(p.log.Objects)/float64(p.log.Requests); repeats < rarely {
		all = append(all, fmt.Sprintf("Only %s of the requests repeat a URL. Either the log is too short to tell, or its URLs are unique, as with a token in the query.", percent(repeats)))
	} else if late-overall > rising {
		all = append(all, fmt.Sprintf("Hits were still rising when the log ended (up to %s in its last quarter), so a longer log may show larger savings and call for a larger cache.", percent(late)))
	}
	return all
}

func (p *Plan) describeLifetimes() string {
	logged := percent(min(float64(p.log.logged.Lifetimes)/float64(p.log.Requests), 1))
	lasting := fmt.Sprintf(" Without expiry the hit ratio would be %.3f.", p.lasting[requests])
	switch ttl := p.ttl(); {
	case ttl == sim.Forever:
		return fmt.Sprintf("Lifetimes are the log's, which has one for %s of the requests; other objects never expire, unless you give --ttl.", logged) + lasting
	case ttl > 0 && p.log.logged.Lifetimes > 0:
		return fmt.Sprintf("Lifetimes are the log's, which has one for %s of the requests, and otherwise %s.", logged, ttl) + lasting
	case ttl > 0:
		return fmt.Sprintf("Every object is assumed to have a lifetime of %s.", ttl) + lasting
	case p.log.span.Unusable != "":
		return "Nothing is assumed to expire. Lifetimes cannot be simulated on this log, as " + p.log.span.Unusable + "."
	case p.trial != nil:
		return fmt.Sprintf("Nothing is assumed to expire; --ttl sets a lifetime. With --ttl 1h, no cache saves over %s of requests.", percent(p.trial[requests]))
	}
	return "Nothing is assumed to expire; --ttl sets a lifetime."
}

func (p *Plan) describeMethod() []string {
	all := []string{"Private responses count as cacheable unless logged as such."}
	switch {
	case p.ceiling.All.Seconds == 0:
		all = append(all, "The log has no upstream times.")
	case p.log.logged.WholeTimes:
		all = append(all, "Origin time is a guess: the log has only each request's whole time.")
	}
	if slices.ContainsFunc(p.points, func(at point) bool { return at.oursEstimated }) {
		all = append(all, "~ marks an estimate from a sample.")
	}
	if p.ttl() > 0 && p.log.span.Relative {
		all = append(all, "The times are not dates, and are taken as seconds.")
	}
	return all
}
