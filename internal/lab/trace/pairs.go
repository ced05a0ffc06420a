package trace

import (
	"bytes"
	"strings"
)

// scanLogfmt reads name=value pairs between blanks, as Heroku's router writes them.
func scanLogfmt(text []byte, p *namedParser, e *entry) error {
	pairs := 0
	for text = bytes.TrimLeft(text, " \t"); len(text) > 0; text = bytes.TrimLeft(text, " \t") {
		var label, value []byte
		label, text = cutLabel(text, '=')
		value, text = cutValue(text, "")
		if label != nil {
			p.take(p.meaningOf(label), string(value), e)
			pairs++
		}
	}
	if pairs < 2 {
		return errNotPairs
	}
	return nil
}

// scanLTSV reads name:value pairs between tabs.
func scanLTSV(text []byte, p *namedParser, e *entry) error {
	pairs := 0
	for cell := range bytes.SplitSeq(text, []byte("\t")) {
		label, value := cutLabel(cell, ':')
		// In LTSV the host is the client, and the site is vhost.
		if label != nil && string(label) != "host" {
			p.take(p.meaningOf(label), string(value), e)
			pairs++
		}
	}
	if pairs < 2 {
		return errNotPairs
	}
	return nil
}

// cutLabel returns the name before a separator, or nil if text begins with none.
func cutLabel(text []byte, separator byte) (label, rest []byte) {
	for i, b := range text[:min(len(text), maxName)] {
		if b == separator && i > 0 {
			return text[:i], text[i+1:]
		}
		if letter := b|0x20 >= 'a' && b|0x20 <= 'z'; !letter && !isDigit(b) && b != '_' && b != '-' && b != '.' {
			break
		}
	}
	return nil, text
}

// cutValue returns what is in quotes, or else what precedes a blank or one of stops.
func cutValue(text []byte, stops string) (value, rest []byte) {
	if len(text) > 0 && text[0] == '"' {
		for end := 1; ; end++ {
			next := bytes.IndexByte(text[end:], '"')
			if next < 0 {
				return text[1:], nil
			}
			end += next
			if !escaped(text[:end]) {
				return text[1:end], text[end+1:]
			}
		}
	}
	for end, b := range text {
		if isBlank(b) || (b > 'z' && strings.IndexByte(stops, b) >= 0) {
			return text[:end], text[end:]
		}
	}
	return text, nil
}
