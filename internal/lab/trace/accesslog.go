package trace

import (
	"bytes"
	"regexp"
	"strings"
)

// logParser reads the common log format and all that extend it at either end:
//
//	[vhost] client ident user [time] [vhost] "request" status bytes ...
type logParser struct{}

var (
	// hostName tells a host after the time from a duration or a cache status there.
	hostName = regexp.MustCompile(`^[\w.-]+\.[A-Za-z][\w-]+(:\d+)?$`)
	// hostWithPort allows for the file's name that grep puts in front.
	hostWithPort = regexp.MustCompile(`^(?:[^:]*[./][^:]*:)?([\w.-]+:\d+)$`)
	bareHost     = regexp.MustCompile(`^[\d.-]*[A-Za-z_][\w.-]*$`)
)

// retyped undoes what a word processor or a web page does to a line.
var retyped = strings.NewReplacer("\u00a0", " ", "\t", " ", "“", `"`, "”", `"`, "–", "-", "—", "-")

func (logParser) parse(l line, e *entry) error {
	request, ok := splitLogLine(l.text, e)
	if !ok {
		request, ok = splitLogLine([]byte(retyped.Replace(string(l.text))), e)
	}
	switch {
	case !ok && l.text[0] == '#':
		return errComment
	case !ok:
		return errNotLogLine
	}
	if e[fieldMethod], e[fieldID], ok = splitRequestLine(request); !ok {
		return errBadRequest
	}
	return nil
}

func splitLogLine(text []byte, e *entry) (request []byte, ok bool) {
	before, host, rest, ok := cutBeforeRequest(text)
	open := bytes.LastIndexByte(before, '[')
	if !ok || open < 0 {
		return nil, false
	}
	if host == nil || !hostName.Match(host) {
		host = virtualHost(before[:open])
	}
	e[fieldHost], e[fieldTime] = host, before[open+1:]
	// Some servers leave quotes in the request unescaped, so its end is the
	// first quote that a status follows.
	for end := 0; ; end++ {
		next := bytes.Index(rest[end:], []byte(`" `))
		if next < 0 {
			return nil, false
		}
		end += next
		status, tail := nextValue(rest[end+1:])
		size, _ := nextValue(tail)
		if _, ok := parseDigits(status); ok && len(status) == len("200") && len(size) > 0 && !escaped(rest[:end]) {
			e[fieldStatus], e[fieldSize] = status, size
			return rest[:end], true
		}
	}
}

// cutBeforeRequest finds the bracket that ends the time: the first that the
// request's quote follows, with at most one word between.
func cutBeforeRequest(text []byte) (before, word, request []byte, ok bool) {
	for end := 0; ; end++ {
		next := bytes.Index(text[end:], []byte("] "))
		if next < 0 {
			return nil, nil, nil, false
		}
		end += next
		word, rest := nextWord(text[end+1:])
		inner, quoted := unquote(word)
		after, follows := bytes.CutPrefix(bytes.TrimLeft(rest, " "), []byte(`"`))
		switch opens := bytes.HasPrefix(word, []byte(`"`)); {
		case follows && !opens, follows && quoted && len(after) > 0 && !isDigit(after[0]):
			return text[:end], inner, after, true
		case opens:
			return text[:end], nil, text[len(text)-len(rest)-len(word)+1:], true
		}
	}
}

// nextValue is nextWord for a field that may be in quotes.
func nextValue(text []byte) (value, rest []byte) {
	word, rest := nextWord(text)
	value, _ = unquote(word)
	return value, rest
}

func unquote(word []byte) (_ []byte, quoted bool) {
	if n := len(word); n >= 2 && word[0] == '"' && word[n-1] == '"' {
		return word[1 : n-1], true
	}
	return word, false
}

// escaped reports whether text ends in an odd number of backslashes.
func escaped(text []byte) bool {
	return (len(text)-len(bytes.TrimRight(text, `\`)))%2 == 1
}

// virtualHost returns the word before the client, ident and user, as in
// Apache's vhost_combined. Much else may stand there: a forwarded address, the
// first of a user's two names, or the prefix of grep, syslog or a container.
func virtualHost(prefix []byte) []byte {
	var last [4][]byte
	words := 0
	for word, rest := nextWord(prefix); len(word) > 0; word, rest = nextWord(rest) {
		last = [4][]byte{last[1], last[2], last[3], word}
		words++
	}
	if words < len(last) || !bytes.ContainsAny(last[1], ".:") {
		return nil
	}
	// After a prefix, or as an address, only its port shows a word to be a host.
	if parts := hostWithPort.FindSubmatch(last[0]); parts != nil {
		return parts[1]
	}
	if words == len(last) && bareHost.Match(last[0]) {
		return last[0]
	}
	return nil
}

// nextWord splits at spaces and tabs.
func nextWord(text []byte) (word, rest []byte) {
	start := 0
	for start < len(text) && isBlank(text[start]) {
		start++
	}
	end := start
	for end < len(text) && !isBlank(text[end]) {
		end++
	}
	return text[start:end], text[end:]
}

func isBlank(b byte) bool { return b == ' ' || b == '\t' }

func isDigit(b byte) bool { return b >= '0' && b <= '9' }
