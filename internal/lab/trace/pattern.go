package trace

import (
	"bytes"
	"fmt"
	"slices"
)

// pattern matches the lines that a server writes for one format string.
type pattern struct {
	// start is the text before the first variable.
	start     []byte
	variables []variable
	// requestLine means that the id is a whole "GET /path HTTP/1.1".
	requestLine bool
	// exact refuses a line that goes on after the format's end.
	exact bool
	// prefixWords is how many words syslog or a container usually puts in front.
	prefixWords int
}

// variable is one value in a line.
type variable struct {
	name string
	// field is fieldCount for a value that is not needed.
	field field
	shape valueShape
	// blanks counts the spaces inside a time.
	blanks int
	// follows is the text between this value and the next.
	follows []byte
	quoted  bool
	// beforePath ends the value at a slash, as in $host$request_uri.
	beforePath bool
}

// valueShape is what a value must look like. It keeps a line of another format from matching.
type valueShape int

const (
	anyText valueShape = iota
	oneWord
	aName
	aNumber
	aStatus
	aMethod
	aTime
	// aDuration may be a list, with a time for each of nginx's attempts.
	aDuration
)

// maxPrefixWords is more than the 7 of a syslog header with the 3 of a container's.
const maxPrefixWords = 12

// parse fills in e, and reports whether text is in the format.
func (p *pattern) parse(text []byte, e *entry) bool {
	if p.matchAfter(p.prefixWords, text, e) {
		return true
	}
	for words := 0; words < maxPrefixWords && len(text) > 0; words++ {
		if words != p.prefixWords && p.matchAfter(0, text, e) {
			return true
		}
		text = skipPrefixWord(text)
	}
	return false
}

// skipPrefixWord returns nothing after a word too long to be of a prefix.
func skipPrefixWord(text []byte) []byte {
	start := text[:min(len(text), maxName)]
	_, rest := nextWord(start)
	if len(rest) == 0 {
		return nil
	}
	return text[len(start)-len(rest):]
}

// fitted returns the pattern with the prefix after which most of the sample
// matches, or nil if none does. The longest prefix wins a tie, since a value of
// any text near the start could take in its words.
func (p *pattern) fitted(sample []line) *pattern {
	fitted, most := *p, 0
	var e entry
	for words := range maxPrefixWords {
		matches := 0
		for _, l := range sample {
			if p.matchAfter(words, l.text, &e) {
				matches++
			}
		}
		if matches >= most {
			fitted.prefixWords, most = words, matches
		}
	}
	if most == 0 {
		return nil
	}
	return &fitted
}

func (p *pattern) matchAfter(words int, text []byte, e *entry) bool {
	for range words {
		text = skipPrefixWord(text)
	}
	for len(text) > 0 && isBlank(text[0]) {
		text = text[1:]
	}
	text, ok := bytes.CutPrefix(text, p.start)
	m := matcher{entry: e, exact: p.exact, budget: 16*len(text) + 1024}
	return ok && m.match(p.variables, text)
}

// mismatch names the first variable up to which text does not match.
func (p *pattern) mismatch(text []byte) string {
	for i, v := range p.variables {
		part := pattern{start: p.start, variables: p.variables[:i+1]}
		if !part.matchAfter(0, text, new(entry)) {
			return fmt.Sprintf("its field %d (%s) or the text beside it", i+1, v.name)
		}
	}
	return "its end"
}

// matcher tries the shortest value of each variable first, and a longer one if
// the rest of the line then fails.
type matcher struct {
	entry *entry
	exact bool
	// budget is how many more bytes may be looked at, which keeps the time linear.
	budget int
}

func (m *matcher) match(variables []variable, text []byte) bool {
	if len(variables) == 0 {
		return !m.exact || len(trimSpaces(text)) == 0
	}
	v := &variables[0]
	for from := 0; from <= len(text) && m.budget > 0; {
		end, next := v.end(text, from)
		if end < 0 {
			m.budget -= len(text)
			return false
		}
		m.budget -= end + 1
		from = end + 1
		value := trimSpaces(text[:end])
		if v.quoted && escaped(text[:end]) {
			continue
		}
		if v.fits(value, text[next:]) && m.match(variables[1:], text[next:]) {
			if v.field != fieldCount {
				m.entry[v.field] = value
			}
			return true
		}
		if v.quoted || !v.mayGrow(value) {
			return false
		}
	}
	return false
}

// end returns where the value may end, at from or later, and where the next begins.
func (v *variable) end(text []byte, from int) (end, next int) {
	follows := v.follows
	switch {
	case v.beforePath:
		follows = []byte("/")
	case len(follows) == 0 && v.shape == anyText:
		return len(text), len(text)
	case len(follows) == 0:
		follows = []byte(" ")
	}
	if i := bytes.Index(text[from:], follows); i >= 0 {
		return from + i, from + i + len(v.follows)
	}
	if len(trimSpaces(follows)) == 0 {
		return len(text), len(text)
	}
	return -1, -1
}

func (v *variable) fits(value, rest []byte) bool {
	if len(value) == 0 {
		return v.shape == anyText || v.quoted || v.field == fieldQuery
	}
	switch v.shape {
	case oneWord:
		return !hasBlank(value)
	case aName:
		return !hasBlank(value) && !isDigit(value[0])
	case aNumber:
		return !slices.ContainsFunc(value, func(b byte) bool { return !isDigit(b) && b != '-' && b != '.' && b != '+' })
	case aStatus:
		_, isNumber := parseDigits(value)
		return (isNumber && len(value) == len("200")) || string(value) == "0" || string(value) == "-" || string(value) == "-1"
	case aMethod:
		return isToken(value) || string(value) == "-"
	case aTime:
		return bytes.Count(value, []byte(" ")) == v.blanks && slices.ContainsFunc(value, isDigit)
	case aDuration:
		if !isDigit(value[0]) && value[0] != '-' {
			return false
		}
	}
	// nginx writes a list as "a, b : c".
	inList := value[len(value)-1] == ',' || bytes.HasSuffix(value, []byte(" :")) || bytes.HasPrefix(rest, []byte(": "))
	return !inList || string(v.follows) != " " || len(rest) == 0
}

// mayGrow reports whether a longer value could still fit.
func (v *variable) mayGrow(value []byte) bool {
	switch v.shape {
	case anyText, aDuration:
		return true
	case aTime:
		return bytes.Count(value, []byte(" ")) <= v.blanks
	}
	return !hasBlank(value)
}

func hasBlank(text []byte) bool {
	return bytes.IndexByte(text, ' ') >= 0 || bytes.IndexByte(text, '\t') >= 0
}

// trimSpaces never returns nil, which in an entry means a field that is absent.
func trimSpaces(text []byte) []byte {
	for len(text) > 0 && text[0] == ' ' {
		text = text[1:]
	}
	for len(text) > 0 && text[len(text)-1] == ' ' {
		text = text[:len(text)-1]
	}
	if text == nil {
		return []byte{}
	}
	return text
}
