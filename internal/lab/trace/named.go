package trace

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// maxNames bounds the memo of names, which clients' headers are among.
const maxNames = 4096

// scanner hands each of a line's values to p.take.
type scanner func(text []byte, p *namedParser, e *entry) error

// namedParser reads lines in which each value has a name: JSON, logfmt and LTSV.
type namedParser struct {
	options Options
	scan    scanner
	// Once a log's requests have a method or a status, a line without one is
	// among the server's other messages.
	hasMethod, hasStatus bool
	// names remembers what each name means.
	names map[string]meaning
	// chosen holds the name that each field was found by in the first lines.
	chosen [fieldCount]string
	notes  []string
	// tooDeep is the path of a JSON object whose members were not looked at.
	tooDeep string

	path  []byte
	ranks [fieldCount]int
	// values backs the entry's fields.
	values []byte
}

// meaningless is the meaning of a name that stands for no field.
var meaningless = meaning{rank: -1}

func blankNamedParser(scan scanner, o Options) *namedParser {
	return &namedParser{options: o, scan: scan, names: map[string]meaning{}}
}

// newNamedParser checks that the sample has the fields of a request.
func newNamedParser(scan scanner, sample []line, o Options) (*namedParser, error) {
	p := blankNamedParser(scan, o)
	var seen [fieldCount]bool
	var taken [fieldCount]meaning
	var hosts []string
	for _, l := range sample {
		var e entry
		isRequest := p.parse(l, &e) == nil // any other line still shows its fields
		for f, value := range e {
			seen[f] = seen[f] || value != nil
			if isRequest && value != nil {
				taken[f] = meaning{field(f), p.ranks[f]}
			}
		}
		hosts = append(hosts, string(e[fieldHost]))
	}
	first, names := sample[0].number, slices.Sorted(maps.Keys(p.names))
	// A full sample may hold nothing but a server's other messages.
	if !p.hasMethod && slices.Contains(names, "msg") && len(sample) > sampleLines/2 {
		return p, nil
	}
	if err := p.checkFields(seen, names); err != nil {
		return nil, fmt.Errorf("line %d: %w", first, err)
	}
	for _, name := range names {
		if m := p.names[name]; m == taken[m.field] {
			p.chosen[m.field] = name
		}
	}
	p.notes = o.guessNotes(p.chosen, p.hasMethod, first)
	if foldName(p.chosen[fieldHost]) == "host" && namesClients(hosts) {
		p.names[p.chosen[fieldHost]] = meaningless
		p.notes = append(p.notes, clientsNote(first))
	} else if p.chosen[fieldHost] == "" && p.hasMethod {
		p.guessHost(sample, names)
	}
	p.keepBestTiming()
	return p, nil
}

func (p *namedParser) checkFields(seen [fieldCount]bool, names []string) error {
	var depth string
	if p.tooDeep != "" {
		depth = fmt.Sprintf(" (those in %q are past the limit of %d levels)", p.tooDeep, maxJSONDepth)
	}
	for f, choice := range p.options.chosenColumns() {
		switch {
		case choice == "" || seen[f] || strings.EqualFold(choice, noColumn):
		case depth != "" && strings.HasPrefix(choice, p.tooDeep):
			return fmt.Errorf("no field is named %q%s", choice, depth)
		default:
			return fmt.Errorf("no field is named %q; did you mean %s %q?", choice, columnFlags[f], suggest.Nearest(choice, names))
		}
	}
	if missing := slices.Index(seen[:fieldTime], false); missing >= 0 {
		return fmt.Errorf("no field of %s among %s%s; name it with %s", fieldLabels[missing], listNames(names), depth, columnFlags[missing])
	}
	return nil
}

// guessHost tries a name that may be the site's or the machine's.
func (p *namedParser) guessHost(sample []line, names []string) {
	i := slices.IndexFunc(names, mayNameHost)
	if i < 0 {
		return
	}
	p.names[names[i]] = meaning{fieldHost, math.MaxInt}
	var hosts hostGuess
	for _, l := range sample {
		var e entry
		if p.parse(l, &e) != nil {
			continue
		}
		if _, _, absolute := splitURL(e[fieldID]); !absolute {
			hosts.add(&e)
		}
	}
	if hosts.example != "" {
		p.notes = append(p.notes, fmt.Sprintf("line %d: %s", sample[0].number, hosts.verdict(fmt.Sprintf("%q", names[i]))))
	}
	if !hosts.holds() {
		p.names[names[i]] = meaningless
	}
}

// keepBestTiming keeps a line that omits the origin's time, as on a hit, from
// being read by another field in another unit.
func (p *namedParser) keepBestTiming() {
	best := fieldCount
	for _, m := range p.names {
		if isTiming(m.field) {
			best = min(best, m.field)
		}
	}
	for name, m := range p.names {
		if isTiming(m.field) && m.field != best {
			p.names[name] = meaningless
		}
	}
}

func (p *namedParser) parse(l line, e *entry) error {
	p.values = append(p.values[:0], 0) // so that an empty value is not nil
	if err := p.scan(l.text, p, e); err != nil {
		if l.text[0] == '#' || strings.HasPrefix(string(l.text[:min(len(l.text), 2)]), "//") {
			return errComment
		}
		return err
	}
	e.expandRequestLine()
	if _, ok := parseStatus(e[fieldStatus]); !ok && !p.hasStatus {
		e[fieldStatus] = nil // such as "status": "HIT"
	}
	method, status := e[fieldMethod] != nil, e[fieldStatus] != nil
	if e[fieldID] == nil || (e[fieldSize] == nil && !status) || (p.hasMethod && !method) || (p.hasStatus && !status) {
		return errNotRequest
	}
	p.hasMethod, p.hasStatus = method, status
	return nil
}

func (p *namedParser) meaningOf(name []byte) meaning {
	m, remembered := p.names[string(name)]
	if remembered {
		return m
	}
	m, known := p.options.meaningOfPath(string(name))
	if !known {
		m = meaningless
	}
	if len(p.names) < maxNames {
		p.names[string(name)] = m
	}
	return m
}

// take keeps a value unless its field has one by a more trusted name.
func (p *namedParser) take(m meaning, text string, e *entry) {
	if m == meaningless {
		return
	}
	// A request line gives the method even where another field gives the id.
	if m.field == fieldID && e[fieldMethod] == nil && strings.Contains(text, " HTTP/") {
		method, _, _ := strings.Cut(text, " ")
		p.take(meaning{fieldMethod, math.MaxInt}, method, e)
	}
	if e[m.field] != nil && p.ranks[m.field] <= m.rank {
		return
	}
	start := len(p.values)
	p.values = append(p.values, strings.TrimSpace(text)...)
	e[m.field], p.ranks[m.field] = p.values[start:], m.rank
}
