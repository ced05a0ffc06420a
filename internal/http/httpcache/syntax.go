package httpcache

import (
	"iter"
	"strings"

	"golang.org/x/net/http/httpguts"
)

func isToken(text string) bool { return httpguts.ValidHeaderFieldName(text) }

// isWord reports whether text is letters and hyphens, as every known directive is.
func isWord(text string) bool { return text != "" && wordLength(text) == len(text) }

func wordLength(text string) int {
	for i := range len(text) {
		if letter := text[i] | 0x20; (letter < 'a' || letter > 'z') && text[i] != '-' {
			return i
		}
	}
	return len(text)
}

// isQuoted reports whether text is one quoted string (RFC 9110 §5.6.4).
func isQuoted(text string) bool { return text != "" && quotedLength(text) == len(text) }

// quotedLength returns the length of the quoted string that text begins with.
// It is 0 if there is none, or if the quote is never closed.
func quotedLength(text string) int {
	if !strings.HasPrefix(text, `"`) {
		return 0
	}
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return 0
}

func unquote(text string) string {
	if isQuoted(text) {
		return text[1 : len(text)-1]
	}
	return text
}

// unquotedWords yields, in lower case, the words that stand outside quoted strings.
func unquotedWords(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		// After a quote that is never closed, no search for an end is repeated.
		quotesClose := true
		for text != "" {
			length := wordLength(text)
			if length > 0 && !yield(strings.ToLower(text[:length])) {
				return
			}
			if text[0] == '"' && quotesClose {
				length = quotedLength(text)
				quotesClose = length > 0
			}
			text = text[max(length, 1):]
		}
	}
}
