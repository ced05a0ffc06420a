package eval

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/lab/report"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/selector"
)

// proxyCommand has the address on which the origin program listens.
const proxyCommand = "scion-proxy --origin http://127.0.0.1:9000"

// setting is something that an operator can run.
type setting struct {
	name string
	aim  train.Objective
}

func (o setting) label() string { return label(o.name, o.aim) }

// settings lists the simplest first, which is therefore what wins a tie.
func settings() (all []setting) {
	for _, name := range runnable {
		for _, aim := range aims {
			all = append(all, setting{name, aim})
		}
	}
	all = append(all, setting{adaptive, train.Balanced})
	return slices.CompactFunc(all, func(a, b setting) bool { return a.label() == b.label() })
}

// flags returns the proxy's flags for a setting.
func (s *study) flags(o setting) string {
	flags := "--selector " + o.name
	if slices.Contains(allExperts, o.name) {
		flags = "--policy " + o.name
	} else if o.name == linear && s.trained {
		return "--model " + o.aim.String() + ".json"
	} else if s.lab.Window != selector.DefaultWindow {
		flags += fmt.Sprintf(" --window %d", s.lab.Window)
	}
	if o.label() != o.name {
		flags += " --objective " + o.aim.String()
	}
	return flags
}

// capacityFlag returns the capacity for the advised command: the largest that was
// simulated, and of several traces the median one's.
func (s *study) capacityFlag() string {
	var largest []int64
	for _, t := range s.traces {
		largest = append(largest, slices.MaxFunc(t.Cases, func(a, b *train.Case) int { return cmp.Compare(a.Bytes, b.Bytes) }).Bytes)
	}
	slices.Sort(largest)
	const mebibyte = 1 << 20
	roundedUp := (largest[len(largest)/2] + mebibyte - 1) / mebibyte * mebibyte
	return "--capacity " + cli.Size(roundedUp).String()
}

// command returns what to type to run a setting.
func (s *study) command(o setting) string {
	command := proxyCommand + " " + s.capacityFlag() + " " + s.flags(o)
	if o.name == linear && s.trained {
		return fmt.Sprintf("replayer train TRACE... --capacity %s --window %d --objective %s --out %[3]s.json\n%s",
			strings.ReplaceAll(strings.Join(bySize.Names(s.cases), ","), " ", ""), s.lab.Window, o.aim, command)
	}
	return command
}

// saving is the mean over the cases of the share of LRU's origin requests or
// bytes that a run avoids. A ratio of means would let the cases that miss most,
// the smallest capacities, outweigh the others.
func saving(cases []*train.Case, label string, aim train.Objective) float64 {
	return stats.Mean(each(cases, func(c *train.Case) float64 {
		byLRU := c.Result(lru).All.Cost(aim.Objective)
		if byLRU == 0 {
			return 0
		}
		return 1 - c.Result(label).All.Cost(aim.Objective)/byLRU
	}))
}

// bySaving orders settings from the one that saves most.
func bySaving(cases []*train.Case, aim train.Objective) func(a, b setting) int {
	return func(a, b setting) int {
		return cmp.Compare(saving(cases, b.label(), aim), saving(cases, a.label(), aim))
	}
}

func bestSetting(cases []*train.Case, aim train.Objective) setting {
	return slices.MinFunc(settings(), bySaving(cases, aim))
}

// change words a saving, such as "12.0% fewer requests".
func change(saved float64, what string) string {
	if saved < 0 {
		return fmt.Sprintf("%.1f%% more %s", -100*saved, what)
	}
	return fmt.Sprintf("%.1f%% fewer %s", 100*math.Abs(saved), what)
}

// opening writes the advice to the page and to the terminal alike.
type opening struct {
	section  *report.Section
	terminal strings.Builder
}

func (o *opening) advise(conclusion, command string) {
	o.section.Lead(conclusion)
	o.section.Command(command)
	fmt.Fprintf(&o.terminal, "%s\n\n    %s\n\n", conclusion, strings.ReplaceAll(command, "\n", "\n    "))
}

func (o *opening) explain(text string) {
	o.section.Text(text)
	fmt.Fprintf(&o.terminal, "%s\n\n", text)
}

func (o *opening) warn(text string) {
	o.section.Note(text)
	fmt.Fprintf(&o.terminal, "%s\n\n", text)
}

// whatToRun adds the opening section, and returns its conclusions as text.
func (s *study) whatToRun() string {
	o := &opening{section: s.report.Section("what-to-run", "What to run")}
	if s.requests() < sim.FewestToAdvise {
		o.advise(fmt.Sprintf("The log is too short to tell which policy suits it: advice takes %[2]s requests, and it has %[1]s. Start with these settings.",
			humanize.Comma(s.requests()), humanize.Comma(sim.FewestToAdvise)), proxyCommand+" --objective balanced")
	} else {
		s.adviseTheBest(o)
	}
	if !slices.ContainsFunc(s.cases, func(c *train.Case) bool { return c.Bytes < c.Summary.WorkingSet }) {
		o.warn("Every capacity holds the whole working set, so eviction was not put to the test. Give a longer log, or a smaller --capacity.")
	}
	if s.Generated {
		o.warn("The traces are generated. Run replayer eval on your own access logs for advice that applies to you.")
	}
	if !slices.ContainsFunc(s.cases, func(c *train.Case) bool { return c.Summary.Requests > int64(s.lab.Window) }) {
		o.warn("No trace is longer than a window, so p90 and linear have no window to act on. A longer log gives firmer advice; a smaller --window shows them at work.")
	}
	s.savings(o.section)
	s.bestByCapacity(o.section)
	return o.terminal.String()
}

func (s *study) adviseTheBest(o *opening) {
	advise := func(goal string, best setting) {
		conclusion := fmt.Sprintf("For the fewest origin %s, run %s: %s and %s than LRU.", goal, best.label(),
			change(saving(s.cases, best.label(), train.OMR), "requests"), change(saving(s.cases, best.label(), train.BMR), "bytes"))
		if best.name == lru {
			conclusion = fmt.Sprintf("For the fewest origin %s, nothing beats LRU here.", goal)
		}
		o.advise(conclusion, s.command(best))
	}
	forRequests, forBytes := bestSetting(s.cases, train.OMR), bestSetting(s.cases, train.BMR)
	if forRequests == forBytes {
		advise("requests and bytes", forRequests)
	} else {
		advise("requests", forRequests)
		advise("bytes", forBytes)
	}
	o.explain("Each saving is the mean of the savings at every trace and capacity, for the best setting in hindsight, from a cold cache and with no expiry. " +
		"LRU is how nginx and Varnish evict. The command has the largest capacity simulated; replayer plan finds the size that you need.")
}

func (s *study) savings(section *report.Section) {
	table := section.Table("savings", "Origin traffic saved against LRU, over all requests, as the mean of the cases. Below zero is worse than LRU.",
		"Policy", "Flags", "Requests saved", "Bytes saved", "Hit ratio", "Byte hit ratio")
	ranked := settings()
	slices.SortStableFunc(ranked, bySaving(s.cases, train.OMR))
	for _, o := range ranked {
		table.Add(report.Policy(o.label()), report.Flags(s.flags(o)),
			report.Percent(saving(s.cases, o.label(), train.OMR)), report.Percent(saving(s.cases, o.label(), train.BMR)),
			report.Percent(1-meanOverAll(s.cases, o.label(), train.OMR)), report.Percent(1-meanOverAll(s.cases, o.label(), train.BMR)))
	}
}

func (s *study) bestByCapacity(section *report.Section) {
	table := section.Table("best-by-case", "The best for each trace and capacity, and what it saves against LRU.",
		"Trace", "Capacity", "Capacity bytes", "Best for requests", "Requests saved", "Best for bytes", "Bytes saved")
	table.Folded = len(s.traces) > 1
	for _, c := range s.cases {
		one := []*train.Case{c}
		requests, bytes := bestSetting(one, train.OMR).label(), bestSetting(one, train.BMR).label()
		table.Add(report.Text(c.Name()), report.Text(c.Size()), report.Bytes(c.Bytes),
			report.Policy(requests), report.Count(c.Result(lru).All.Misses-c.Result(requests).All.Misses),
			report.Policy(bytes), report.Bytes(c.Result(lru).All.MissedBytes-c.Result(bytes).All.MissedBytes))
	}
}
