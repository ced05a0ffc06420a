package trace

import (
	"bytes"
	"fmt"
	"iter"
	"regexp"
	"slices"
)

// extras finds fields among the values that an operator has added to a log: those
// after the size in a combined line, and the headers that HAProxy captures.
type extras []extra

// extra is a value that is found by its label, as in rt=0.004, or else by its position.
type extra struct {
	label    string
	position int
	field    field
}

// maxExtras bounds the work on a line.
const maxExtras = 64

// shortLabels are the ones of nginx's own guides.
var shortLabels = map[string]field{
	"rt": fieldWholeSeconds, "uht": fieldOriginSeconds, "urt": fieldOriginSeconds, "ut": fieldOriginSeconds, "cs": fieldCacheResult, "ucs": fieldCacheResult,
}

// extraShapes tell what a value without a label is.
var extraShapes = []struct {
	field   field
	pattern *regexp.Regexp
	// fifths is how many fifths of the lines must have that shape.
	fifths int
}{
	{fieldHost, hostName, 4},
	{fieldWholeSeconds, regexp.MustCompile(`^\d+(\.\d{3}|ms)$`), 4},
	{fieldCacheResult, regexp.MustCompile(`^(HIT|MISS|BYPASS|EXPIRED|STALE|UPDATING|REVALIDATED)$`), 1},
}

func (x extras) read(e *entry) {
	if len(x) == 0 {
		return
	}
	position := 0
	for label, value := range splitExtras(e[fieldExtra]) {
		for _, wanted := range x {
			if string(label) == wanted.label && (len(label) > 0 || position == wanted.position) && e[wanted.field] == nil {
				e[wanted.field] = value
			}
		}
		position++
	}
}

// surveyExtras finds the extras in a sample, and adds a note on any guess of a host.
func surveyExtras(p *logParser, sample []line, notes []string) (extras, []string) {
	var entries []entry
	counts := map[extra]int{}
	var found extras
	for _, l := range sample {
		var e entry
		if p.split(l, &e) != nil {
			continue
		}
		entries = append(entries, e)
		position := 0
		for label, value := range splitExtras(e[fieldExtra]) {
			if x, fifths := classifyExtra(string(label), value, position); fifths > 0 {
				counts[x] += 5 * 4 / fifths
				found = appendNew(found, x)
			}
			position++
		}
	}
	found = slices.DeleteFunc(found, func(x extra) bool { return counts[x] < 4*len(entries) })
	guess := slices.IndexFunc(found, func(x extra) bool { return x.field == fieldHost })
	if guess < 0 || found[guess].label != "" {
		return found, notes
	}
	var hosts hostGuess
	for _, e := range entries {
		if _, _, absolute := splitURL(e[fieldID]); !absolute && e[fieldHost] == nil {
			found[guess : guess+1].read(&e)
			hosts.add(&e)
		}
	}
	if hosts.example != "" {
		notes = append(notes, fmt.Sprintf("line %d: %s; --log-format says what each field is", sample[0].number, hosts.verdict("the field with "+hosts.example)))
	}
	if !hosts.holds() {
		found = slices.DeleteFunc(found, func(x extra) bool { return x.field == fieldHost })
	}
	return found, notes
}

func appendNew(found extras, x extra) extras {
	if slices.Contains(found, x) {
		return found
	}
	return append(found, x)
}

// classifyExtra returns 0 fifths for a value of no use.
func classifyExtra(label string, value []byte, position int) (_ extra, fifths int) {
	if f, known := shortLabels[label]; known {
		return extra{label: label, field: f}, 4
	}
	if label != "" {
		m, known := knownMeaning(foldName(label))
		if known && (m.field == fieldHost || m.field == fieldCacheResult || isTiming(m.field)) {
			return extra{label: label, field: m.field}, 4
		}
		return extra{}, 0
	}
	for _, s := range extraShapes {
		if len(value) <= maxName && s.pattern.Match(value) {
			return extra{position: position, field: s.field}, s.fifths
		}
	}
	return extra{}, 0
}

// splitExtras yields each value without its quotes, and its label if it has one.
func splitExtras(text []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(label, value []byte) bool) {
		for range maxExtras {
			for len(text) > 0 && (isBlank(text[0]) || text[0] == '{' || text[0] == '}') {
				text = text[1:]
			}
			if len(text) == 0 {
				return
			}
			var label, value []byte
			label, text = cutLabel(text, '=')
			value, text = cutValue(text, "|}")
			text = bytes.TrimPrefix(text, []byte("|"))
			if !yield(label, value) {
				return
			}
		}
	}
}

// hostGuess tests whether a field of host names tells sites apart. If the same
// path has the same size under different names, they are more likely the servers
// of one site.
type hostGuess struct {
	example         string
	last            map[string][2]string
	same, different int
}

func (g *hostGuess) add(e *entry) {
	host, size := string(e[fieldHost]), string(e[fieldSize])
	if g.example == "" && hostName.MatchString(host) {
		g.example = excerpt(e[fieldHost])
	}
	if string(e[fieldStatus]) != "200" {
		return
	}
	if g.last == nil {
		g.last = map[string][2]string{}
	}
	last, seen := g.last[string(e[fieldID])]
	g.last[string(e[fieldID])] = [2]string{host, size}
	switch {
	case !seen || last[0] == host:
	case last[1] == size:
		g.same++
	default:
		g.different++
	}
}

func (g *hostGuess) holds() bool { return g.example != "" && g.same <= g.different }

func (g *hostGuess) verdict(what string) string {
	if g.holds() {
		return "took " + what + " for the host, which is a guess"
	}
	return "left " + what + " out of the objects' names, though it may be the host"
}
