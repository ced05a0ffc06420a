package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// recordLists name the list of records in HAR and in the exports of Azure,
// CloudWatch, Elasticsearch and the like.
var recordLists = []string{"entries", "records", "Records", "events", "logEvents", "hits", "value", "data", "results", "logs", "items"}

var (
	documentStart = regexp.MustCompile(`^\s*(\[\s*\{|[\[{]\s*$|\{\s*"log"\s*:\s*\{\s*("(version|creator|entries|pages)"|$)|\{\s*"took"\s*:\s*\d+,\s*"timed_out"|` +
		`\{\s*"(entries|[Rr]ecords|events|logEvents|value|data|results|logs|items)"\s*:\s*\[\s*(\{|$))`)
	memberStart = regexp.MustCompile(`^\s*"[^"]*"\s*:`)
)

// isDocument reports whether sample begins with JSON that is not an object on each line.
func isDocument(sample []line) bool {
	first := sample[0].text
	first = first[:min(len(first), maxName)]
	return documentStart.Match(first) || (bytes.HasPrefix(first, []byte("{")) && len(sample) > 1 && memberStart.Match(sample[1].text))
}

// document turns JSON of any layout into a record on each line, without holding
// more than one. A record is an object in the outermost list or in one of
// recordLists, or else an outermost object.
type document struct {
	source *source
	// rest is what is left of the line with this number.
	rest   []byte
	number int64

	depth int
	// listDepth is the depth of the list of records while it is open, or else 0.
	listDepth int
	// record collects the object that opened at recordDepth, which is 0 if none did.
	record      line
	recordDepth int
	// lastString is the name of a member when its value begins.
	lastString string
}

func (d *document) read() (line, error) {
	for {
		if len(d.rest) == 0 {
			l, ok := d.source.next()
			if !ok {
				return line{}, d.end()
			}
			if d.depth == 0 && bytes.IndexAny(bytes.TrimSpace(l.text), "[{,") != 0 {
				return l, nil // the parser counts it
			}
			d.rest, d.number = l.text, l.number
		}
		whole, err := d.step()
		if err != nil {
			return line{}, fmt.Errorf("line %d: %w", d.number, err)
		}
		if whole {
			return d.record, nil
		}
	}
}

func (d *document) end() error {
	if errors.Is(d.source.err, io.EOF) && d.depth > 0 {
		return fmt.Errorf("line %d: the file is truncated: its JSON ends early", d.number)
	}
	return d.source.err
}

// step takes a string, a bracket or a run of other text, and reports whether a record ended.
func (d *document) step() (whole bool, err error) {
	length := bytes.IndexAny(d.rest, `"{}[]`)
	if length < 0 {
		length = len(d.rest)
	}
	switch d.rest[0] {
	case '"':
		value, rest := cutValue(d.rest, "")
		length = len(d.rest) - len(rest)
		if length == len(value)+1 {
			return false, errors.New("a JSON string opens here and is not closed")
		}
		if d.listDepth == 0 {
			d.lastString = string(value[:min(len(value), maxName)])
		}
	case '{', '[':
		length = 1
		d.open()
	case '}', ']':
		length = 1
		whole = d.recordDepth > 0 && d.depth == d.recordDepth
		if d.depth == d.listDepth {
			d.listDepth = 0
		}
		d.depth = max(d.depth-1, 0)
	}
	if d.recordDepth > 0 {
		d.record.text = append(d.record.text, d.rest[:length]...)
	}
	if whole {
		d.recordDepth = 0
	}
	d.rest = d.rest[length:]
	if len(d.record.text) > textfile.MaxLine {
		return false, errors.New("a JSON record is longer than the limit of 64 MiB")
	}
	return whole, nil
}

func (d *document) open() {
	const deepestList = 3 // as in {"log": {"entries": [
	d.depth++
	switch {
	case d.rest[0] == '{' && d.depth == d.listDepth+1:
		d.record, d.recordDepth = line{d.record.text[:0], d.number}, d.depth
	case d.rest[0] == '[' && d.listDepth == 0 && (d.depth == 1 || (d.depth <= deepestList && slices.Contains(recordLists, d.lastString))):
		d.listDepth, d.recordDepth = d.depth, 0
	}
}
