package trace

import (
	"fmt"
	"slices"
	"strings"
)

// survey learns from the first rows how sizes are written, and whether columns
// named method, status and host are HTTP's.
func (r *textReader) survey(p *tableParser, names [fieldCount]string, topLine int64) {
	if p.delimiter == ';' {
		r.meaning.numbers.usual = decimalComma
	}
	var methods, statuses int
	var hosts []string
	for _, l := range r.source.ahead {
		cells := cellsOf(l.text, p.delimiter)
		if len(cells) < p.minWidth {
			continue
		}
		r.meaning.numbers.observe(cells[p.columns[fieldSize]-1])
		if column := p.columns[fieldMethod]; column > 0 && slices.Contains(httpMethods, strings.ToUpper(string(cells[column-1]))) {
			methods++
		}
		if column := p.columns[fieldStatus]; column > 0 {
			if status, ok := parseStatus(cells[column-1]); ok && status >= 200 && status < 600 {
				statuses++
			}
		}
		if column := p.columns[fieldHost]; column > 0 {
			hosts = append(hosts, string(cells[column-1]))
		}
	}
	if methods == 0 {
		p.columns[fieldMethod] = 0
	}
	if statuses*2 < len(r.source.ahead) {
		p.columns[fieldStatus] = 0
	}
	if namesClients(hosts) && foldName(names[fieldHost]) == "host" {
		p.columns[fieldHost] = 0
		r.notes = append(r.notes, clientsNote(topLine))
	}
	r.meaning.idsArePaths = namesPaths(names[fieldID]) && methods+statuses > 0
	r.notes = append(r.notes, r.options.guessNotes(names, methods > 0, topLine)...)
	for _, name := range p.header {
		if r.meaning.idsArePaths && names[fieldHost] == "" && mayNameHost(string(name)) {
			r.notes = append(r.notes, fmt.Sprintf("line %d: %s; name its column host if it is", topLine, new(hostGuess).verdict(excerpt(name))))
		}
	}
}
