package trace

import (
	"bytes"
	"encoding/json"

	"github.com/tidwall/gjson"
)

// maxJSONDepth is how deep fields are looked for, as in http.response.body.bytes.
const maxJSONDepth = 4

// jsonObject returns the object in a line. What precedes it is a prefix of
// syslog, a container runtime or a console logger.
func jsonObject(text []byte) ([]byte, bool) {
	start := bytes.IndexByte(text, '{')
	if start < 0 {
		return nil, false
	}
	object := bytes.TrimRight(text[start:], " \t,]")
	if validJSON(object) {
		return object, true
	}
	// nginx writes \x22 unless its log_format has escape=json.
	object = bytes.ReplaceAll(object, []byte(`\x`), []byte(`\u00`))
	return object, validJSON(object)
}

// validJSON uses the quicker check, which has no limit on nesting, only on text
// too short to reach the other's.
func validJSON(text []byte) bool {
	const maxNesting = 10_000
	if len(text) < 2*maxNesting {
		return gjson.ValidBytes(text)
	}
	return json.Valid(text)
}

// scanJSON reads one JSON object a line, naming values by their dotted paths.
func scanJSON(text []byte, p *namedParser, e *entry) error {
	object, ok := jsonObject(text)
	if !ok {
		return errNotJSON
	}
	p.path = p.path[:0]
	scanMembers(gjson.ParseBytes(object), p, e, 1)
	return nil
}

func scanMembers(object gjson.Result, p *namedParser, e *entry, depth int) {
	parent := len(p.path)
	object.ForEach(func(key, value gjson.Result) bool {
		if len(key.Str) > maxName {
			return true
		}
		p.path = append(p.path[:parent], key.Str...)
		switch {
		case !value.IsObject():
			if m := p.meaningOf(p.path); m != meaningless && value.Type != gjson.Null {
				p.take(m, jsonText(value), e)
			}
		case depth < maxJSONDepth:
			p.path = append(p.path, '.')
			scanMembers(value, p, e, depth+1)
		case p.tooDeep == "":
			p.tooDeep = string(p.path)
		}
		return true
	})
}

func jsonText(value gjson.Result) string {
	switch {
	case value.IsArray():
		return value.Get("0").String() // Caddy logs a header as a list
	case value.Type == gjson.String:
		return value.Str
	}
	return value.Raw // a number keeps all its digits
}

// startsJSON is strict about an object that something precedes, since a URL in
// a log or a cell of a table may hold one.
func startsJSON(text []byte, o Options) bool {
	if _, ok := jsonObject(text); !ok {
		return false
	}
	return bytes.HasPrefix(bytes.TrimLeft(text, " \t["), []byte("{")) || blankNamedParser(scanJSON, o).parse(line{text: text}, new(entry)) == nil
}
