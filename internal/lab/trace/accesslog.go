package trace

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// commonParser reads the common log format and all that extend it at either end:
//
//	[vhost] client ident user [time] [vhost] "request" status bytes ...
type commonParser struct {
	// Matching a word costs more than all else in a line, and a log has few hosts.
	isName, isBare, hasPort wordMemo
}

const ipv6Literal = `\[[\dA-Fa-f.]*:[\dA-Fa-f:.]*\](?::\d+)?`

var (
	// hostName tells a host from a duration, an address or a cache status.
	hostName = regexp.MustCompile(`^(?:[\w.-]+\.[A-Za-z][\w-]+(?::\d+)?|` + ipv6Literal + `)$`)
	// hostWithPort allows for the file's name that grep puts in front. Apache writes
	// an IPv6 address without brackets.
	hostWithPort = regexp.MustCompile(`^(?:[^:]*[./][^:]*:)?([\w.-]+:\d+|` + ipv6Literal + `|[\dA-Fa-f:]*:[\dA-Fa-f:]*[\dA-Fa-f]:(?:80|443|8080|8443))$`)
	bareHost     = regexp.MustCompile(`^[\d.-]*[A-Za-z_][\w.-]*$`)
)

// wordMemo remembers what one expression finds in words.
type wordMemo map[string][]byte

// find returns the expression's last group, or all of word if it has none, or nil.
func (m *wordMemo) find(expression *regexp.Regexp, word []byte) []byte {
	if found, known := (*m)[string(word)]; known || len(word) == 0 || len(word) > maxName {
		return found
	}
	if *m == nil || len(*m) == maxNames {
		*m = wordMemo{}
	}
	var found []byte
	if groups := expression.FindSubmatch(word); groups != nil {
		found = bytes.Clone(groups[len(groups)-1])
	}
	(*m)[string(word)] = found
	return found
}

// retyped undoes what a word processor or a web page does to a line.
var retyped = strings.NewReplacer("\u00a0", " ", "\t", " ", "“", `"`, "”", `"`, "–", "-", "—", "-")

func (p *commonParser) reads(l line) bool {
	return !errors.Is(p.parse(l, new(entry)), errNotLogLine)
}

// sizeNote warns where two bare numbers follow the status, as in "%I %O".
func (p *commonParser) sizeNote(sample []line) []string {
	for _, l := range sample {
		var e entry
		_ = p.parse(l, &e) // a malformed request still shows the layout
		next, _ := nextWord(e[fieldExtra])
		if _, isNumber := parseDigits(next); isNumber {
			return []string{fmt.Sprintf("line %d: two numbers follow the status, and the first was taken for the size; --log-format says what each field is", l.number)}
		}
	}
	return nil
}

func (p *commonParser) parse(l line, e *entry) error {
	request, ok := p.split(l.text, e)
	if !ok {
		request, ok = p.split([]byte(retyped.Replace(string(l.text))), e)
	}
	if !ok {
		return errNotLogLine
	}
	return e.takeRequestLine(request)
}

func (p *commonParser) split(text []byte, e *entry) (request []byte, ok bool) {
	before, host, rest, ok := cutBeforeRequest(text)
	open := bytes.LastIndexByte(before, '[')
	if !ok || open < 0 {
		return nil, false
	}
	host = p.isName.find(hostName, host)
	if host == nil {
		host = p.virtualHost(before[:open])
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
		size, extra := nextValue(tail)
		if _, ok := parseDigits(status); ok && len(status) == len("200") && len(size) > 0 && !escaped(rest[:end]) {
			e[fieldStatus], e[fieldSize], e[fieldExtra] = status, size, extra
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
	odd := false
	for i := len(text) - 1; i >= 0 && text[i] == '\\'; i-- {
		odd = !odd
	}
	return odd
}

// virtualHost returns the word before the client, ident and user, as in
// Apache's vhost_combined. Much else may stand there: a forwarded address, the
// first of a user's two names, or the prefix of grep, syslog or a container.
func (p *commonParser) virtualHost(prefix []byte) []byte {
	if _, rest, _ := bytes.Cut(prefix, []byte(" ")); string(rest) == "- - " {
		return nil // nearly every line
	}
	var last [4][]byte
	words := 0
	for word, rest := nextWord(prefix); len(word) > 0; word, rest = nextWord(rest) {
		last[0], last[1], last[2], last[3] = last[1], last[2], last[3], word
		words++
	}
	switch {
	case words < 3:
		return nil
	case isAddress(last[1]) && len(last[2]) > 1 && !isAddress(last[2]) && p.isName.find(hostName, last[2]) != nil:
		return last[2] // lighttpd has it in place of the ident
	case words == 3 && isAddress(last[2]):
		return p.isName.find(hostName, last[1])
	case words == 3 || !bytes.ContainsAny(last[1], ".:"):
		return nil
	}
	// After a prefix, or as an address, only its port shows a word to be a host.
	if host := p.hasPort.find(hostWithPort, last[0]); host != nil || words > len(last) {
		return host
	}
	return p.isBare.find(bareHost, last[0])
}

// nameBeforeTime returns a word before a line's time that looks like a host, or nil.
func nameBeforeTime(text []byte) []byte {
	// More words than this are the prefix of syslog, which names the server.
	const mostWords = 5
	before, _, _, _ := cutBeforeRequest(text)
	words := bytes.Fields(before[:max(bytes.LastIndexByte(before, '['), 0)])
	if len(words) > mostWords {
		return nil
	}
	if len(words) == 3 && !slices.ContainsFunc(words[1:], isAddress) {
		words = words[1:] // The first is the client, which some servers log by name.
	}
	for _, word := range words {
		if name := bytes.Trim(word, `"[]`); len(name) <= maxName && hostName.Match(name) {
			return name
		}
	}
	return nil
}

// isAddress is a quick test for an IP address.
func isAddress(word []byte) bool {
	return (isDigit(word[0]) && isDigit(word[len(word)-1]) && bytes.IndexByte(word, '.') > 0) || bytes.Count(word, []byte(":")) > 1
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
