package trace

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

const (
	// maxJSONDepth is how deep fields are looked for, as in http.response.body.bytes.
	maxJSONDepth = 4
	// maxJSONNames bounds the memo of names, which clients' headers are among.
	maxJSONNames = 4096
)

// jsonParser reads one JSON object a line, finding fields by their dotted paths.
type jsonParser struct {
	options Options
	// Once a log's requests have a method or a status, a line without one is
	// among the server's other messages.
	hasMethod, hasStatus bool
	// names remembers what each path means, with a rank of -1 for nothing.
	names map[string]meaning
	notes []string

	path  []byte
	ranks [fieldCount]int
	// values backs the entry's fields.
	values []byte
}

// newJSONParser checks that the sample has the fields of a request.
func newJSONParser(sample []line, o Options) (*jsonParser, error) {
	p := &jsonParser{options: o, names: map[string]meaning{}}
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
	first, paths := sample[0].number, slices.Sorted(maps.Keys(p.names))
	// A full sample may hold nothing but a server's other messages.
	if !p.hasMethod && slices.Contains(paths, "msg") && len(sample) > sampleLines/2 {
		return p, nil
	}
	for f, choice := range o.chosenColumns() {
		if choice != "" && !seen[f] && !strings.EqualFold(choice, noColumn) {
			return nil, fmt.Errorf("line %d: no field is named %q; did you mean %s %q?", first, choice, columnFlags[f], suggest.Nearest(choice, paths))
		}
	}
	if missing := slices.Index(seen[:fieldTime], false); missing >= 0 {
		if wrapper := wrappedLog(sample); wrapper != "" {
			return nil, fmt.Errorf("line %d: the log is wrapped in the JSON field %q; unwrap it with jq -r .%[2]s", first, wrapper)
		}
		return nil, fmt.Errorf("line %d: no field of %s among %s; name it with %s", first, fieldLabels[missing], listNames(paths), columnFlags[missing])
	}
	for _, path := range paths {
		switch m := p.names[path]; {
		case m != taken[m.field]:
		case m.field <= fieldSize && p.hasMethod:
			p.notes = append(p.notes, o.vagueNote(m.field, path, first)...)
		case m == meanings["host"] && namesClients(hosts):
			p.names[path] = meaning{rank: -1}
			p.notes = append(p.notes, clientsNote(first))
		}
	}
	return p, nil
}

// wrappedLog returns the field in which Docker or a log shipper has put whole
// lines of an access log, or "".
func wrappedLog(sample []line) string {
	for _, l := range sample {
		for _, name := range []string{"log", "message", "MESSAGE", "textPayload"} {
			inner := []byte(gjson.GetBytes(l.text, name).Str)
			if len(inner) > 0 && (isLogLine(line{text: inner}) || json.Valid(inner)) {
				return name
			}
		}
	}
	return ""
}

// jsonObject returns the object in a line. What precedes it is a prefix of
// syslog, a container runtime or a console logger.
func jsonObject(text []byte) ([]byte, bool) {
	start := bytes.IndexByte(text, '{')
	if start < 0 {
		return nil, false
	}
	object := bytes.TrimRight(text[start:], " \t,]")
	if json.Valid(object) {
		return object, true
	}
	// nginx writes \x22 unless its log_format has escape=json.
	object = bytes.ReplaceAll(object, []byte(`\x`), []byte(`\u00`))
	return object, json.Valid(object)
}

func (p *jsonParser) parse(l line, e *entry) error {
	object, ok := jsonObject(l.text)
	if !ok {
		if bytes.HasPrefix(l.text, []byte("#")) || bytes.HasPrefix(l.text, []byte("//")) {
			return errComment
		}
		return errNotJSON
	}
	p.path, p.values = p.path[:0], append(p.values[:0], 0)
	p.walk(gjson.ParseBytes(object), e, 1)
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

func (p *jsonParser) walk(object gjson.Result, e *entry, depth int) {
	parent := len(p.path)
	object.ForEach(func(key, value gjson.Result) bool {
		if len(key.Str) > maxName {
			return true
		}
		p.path = append(p.path[:parent], key.Str...)
		if !value.IsObject() {
			p.take(value, e)
		} else if depth < maxJSONDepth {
			p.path = append(p.path, '.')
			p.walk(value, e, depth+1)
		}
		return true
	})
}

func (p *jsonParser) take(value gjson.Result, e *entry) {
	m, remembered := p.names[string(p.path)]
	if !remembered {
		var known bool
		if m, known = p.options.meaningOf(string(p.path)); !known {
			m.rank = -1
		}
		if len(p.names) < maxJSONNames {
			p.names[string(p.path)] = m
		}
	}
	if m.rank < 0 || value.Type == gjson.Null || (e[m.field] != nil && p.ranks[m.field] <= m.rank) {
		return
	}
	text := value.Raw // a number keeps all its digits
	switch {
	case value.IsArray():
		text = value.Get("0").String() // Caddy logs a header as a list
	case value.Type == gjson.String:
		text = strings.TrimSpace(value.Str)
	}
	start := len(p.values)
	p.values = append(p.values, text...)
	e[m.field], p.ranks[m.field] = p.values[start:], m.rank
}
