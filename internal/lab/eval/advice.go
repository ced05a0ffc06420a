package eval

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/lab/eval/report"
	"github.com/scion-cache/scion-proxy/internal/lab/train"
	"github.com/scion-cache/scion-proxy/selector"
)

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

// command returns what to type to run a setting.
func (s *study) command(o setting) string {
	command := "scion-proxy --origin URL --capacity SIZE " + s.flags(o)
	if o.name == linear && s.trained {
		return fmt.Sprintf("replayer train TRACE... --capacity %s --window %d --objective %s --out %[3]s.json\n%s",
			strings.ReplaceAll(strings.Join(bySize.Names(s.cases), ","), " ", ""), s.lab.Window, o.aim, command)
	}
	return command
}

// saving is the share of LRU's origin requests or bytes that a run avoids.
func saving(cases []*train.Case, label string, aim train.Objective) float64 {
	return 1 - meanOverAll(cases, label, aim)/meanOverAll(cases, lru, aim)
}

func bestSetting(cases []*train.Case, aim train.Objective) setting {
	return slices.MinFunc(settings(), func(a, b setting) int {
		return cmp.Compare(meanOverAll(cases, a.label(), aim), meanOverAll(cases, b.label(), aim))
	})
}

// change words a saving, such as "12.0% fewer requests".
func change(saved float64, what string) string {
	if saved < 0 {
		return fmt.Sprintf("%.1f%% more %s", -100*saved, what)
	}
	return fmt.Sprintf("%.1f%% fewer %s", 100*math.Abs(saved), what)
}

// whatToRun adds the opening section, and returns its conclusions as text.
func (s *study) whatToRun() string {
	section := s.report.Section("what-to-run", "What to run")
	var text strings.Builder
	forRequests, forBytes := bestSetting(s.cases, train.OMR), bestSetting(s.cases, train.BMR)
	advise := func(goal string, best setting) {
		conclusion := fmt.Sprintf("For the fewest origin %s, run %s: %s and %s than LRU.", goal, best.label(),
			change(saving(s.cases, best.label(), train.OMR), "requests"), change(saving(s.cases, best.label(), train.BMR), "bytes"))
		if best.name == lru {
			conclusion = fmt.Sprintf("For the fewest origin %s, nothing beats LRU here.", goal)
		}
		command := s.command(best)
		section.Lead(conclusion)
		section.Command(command)
		fmt.Fprintf(&text, "%s\n\n    %s\n\n", conclusion, strings.ReplaceAll(command, "\n", "\n    "))
	}
	if forRequests == forBytes {
		advise("requests and bytes", forRequests)
	} else {
		advise("requests", forRequests)
		advise("bytes", forBytes)
	}
	section.Text("These are the best in hindsight, from a cold cache, with every trace and capacity weighing the same. " +
		"LRU is how nginx and Varnish evict. The simulation has no expiry, and charges an entry its body alone.")
	if !slices.ContainsFunc(s.cases, func(c *train.Case) bool { return c.Bytes < c.Summary.WorkingSet }) {
		const note = "Every capacity holds the whole working set, so eviction was not put to the test. Give a longer log, or a smaller --capacity."
		section.Note(note)
		fmt.Fprintf(&text, "%s\n\n", note)
	}
	if s.Generated {
		section.Note("The traces are generated. Run replayer eval on your own access logs for advice that applies to you.")
	}
	if !slices.ContainsFunc(s.cases, func(c *train.Case) bool { return c.Summary.Requests > int64(s.lab.Window) }) {
		section.Note("No trace is longer than a window, so p90 and linear have no window to act on. A longer log gives firmer advice; a smaller --window shows them at work.")
	}
	s.savings(section)
	s.bestByCapacity(section)
	return text.String()
}

func (s *study) savings(section *report.Section) {
	table := section.Table("savings", "Origin traffic saved against LRU, over all requests. Below zero is worse than LRU.",
		"Policy", "Flags", "Requests saved", "Bytes saved", "Hit ratio", "Byte hit ratio")
	ranked := settings()
	slices.SortStableFunc(ranked, func(a, b setting) int {
		return cmp.Compare(meanOverAll(s.cases, a.label(), train.OMR), meanOverAll(s.cases, b.label(), train.OMR))
	})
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
