package trace

import (
	"bytes"
	"slices"

	"github.com/tidwall/gjson"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// wrappers are the JSON fields in which Docker, journald and log shippers put a whole line.
var wrappers = []string{"log", "MESSAGE", "message", "textPayload", "@message", "_raw", "_msg", "line", "event", "body", "msg", "_source.message", "result._raw"}

// findWrapper returns the field that holds a log's lines, or "".
func findWrapper(sample []line, isRequest func(line) bool) string {
	for _, name := range wrappers {
		if slices.ContainsFunc(sample, func(l line) bool {
			inner := bytes.TrimSpace(unwrap(l.text, name))
			return len(inner) > 0 && isRequest(line{text: inner})
		}) {
			return name
		}
	}
	return ""
}

// unwrap returns the text in a line's field, or nil.
func unwrap(text []byte, name string) []byte {
	object, ok := jsonObject(text)
	if !ok {
		return nil
	}
	if name[0] == '@' {
		name = `\` + name // gjson would take it for a function
	}
	value := gjson.GetBytes(object, name)
	inner := []byte(value.Str)
	// journald writes text with control characters as a list of bytes.
	if value.IsArray() {
		for _, b := range value.Array() {
			inner = append(inner, byte(b.Int()))
		}
	}
	return withoutColours(inner)
}

// unwrapper reads the lines that another source holds in a JSON field.
type unwrapper struct {
	source *source
	name   string
}

func (u unwrapper) read() (line, error) {
	// Docker cuts a line into pieces of this length, and only the last has a line end.
	const dockerPiece = 16 << 10
	var joined []byte
	for {
		l, ok := u.source.next()
		if !ok {
			return line{}, u.source.err
		}
		inner := unwrap(l.text, u.name)
		joined = append(joined, inner...)
		if len(inner) == dockerPiece && inner[dockerPiece-1] != '\n' && len(joined) < textfile.MaxLine {
			continue
		}
		if text := bytes.TrimSpace(joined); len(text) > 0 {
			l.text = text
		}
		return l, nil // the parser counts a line without the field
	}
}
