package route

import (
	"iter"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// cookie is one pair of a Cookie field.
type cookie struct {
	name, value string
	// text is the pair as it was written.
	text string
}

func parseCookie(text string) cookie {
	name, value, _ := strings.Cut(text, "=")
	return cookie{strings.TrimSpace(name), strings.TrimSpace(value), strings.TrimSpace(text)}
}

// cookies yields every pair. net/http skips those it finds invalid, which an
// origin may still accept.
func cookies(h httpcache.Header) iter.Seq[cookie] {
	return func(yield func(cookie) bool) {
		for _, rest := range h.Values("Cookie") {
			for rest != "" {
				var pair string
				pair, rest, _ = strings.Cut(rest, ";")
				if !yield(parseCookie(pair)) {
					return
				}
			}
		}
	}
}

// eachReading visits the pair, and what a lenient origin may find in it. PHP
// decodes names, Python also ends a pair at a blank, and older servers at a comma.
func (c cookie) eachReading(visit func(name, value string)) {
	visit(c.name, c.value)
	if strings.IndexByte(c.name, '%') >= 0 {
		visit(unescape(c.name), c.value)
	}
	if strings.IndexByte(c.text, ',') < 0 && strings.IndexByte(c.text, ' ') < 0 && strings.IndexByte(c.text, '\t') < 0 {
		return
	}
	for piece := range strings.FieldsFuncSeq(c.text, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' }) {
		if name, value, isPair := strings.Cut(piece, "="); isPair {
			visit(unescape(name), value)
		}
	}
}

// foldCookie equates the bytes of a name that some origin does: ASP.NET ignores
// case, and PHP turns several marks into "_".
func foldCookie(c byte) byte { return foldedCookieBytes[c] }

var foldedCookieBytes = func() (folded [256]byte) {
	for c := range folded {
		folded[c] = lower(byte(c))
	}
	for _, c := range ". +[" {
		folded[c] = '_'
	}
	return folded
}()

// mayHaveValue reports whether a value matches as it is, or unquoted and decoded.
func mayHaveValue(pattern, value string) bool {
	if pattern == "*" || glob(pattern, value) {
		return true
	}
	plain := unescape(strings.Trim(value, `"`))
	return plain != value && glob(pattern, plain)
}

// mayBe reports whether some origin reads the cookie as one that matches.
func (c cookie) mayBe(want Pair) (may bool) {
	c.eachReading(func(name, value string) {
		may = may || globFolded(want.Name, name, foldCookie) && mayHaveValue(want.Value, value)
	})
	return may
}

// doubtsCookies reports whether some origin finds other values for the key's
// cookies than the key holds.
func (k *Key) doubtsCookies(h httpcache.Header) bool {
	if len(k.Cookies) == 0 {
		return false
	}
	inQuotes := false
	for c := range cookies(h) {
		if globAny(k.Cookies, c.name) {
			if padded := len(c.text) > len(c.name)+len("=")+len(c.value); padded || inQuotes {
				return true
			}
		} else if slices.ContainsFunc(k.Cookies, func(name string) bool { return c.mayBe(Pair{name, "*"}) }) {
			return true
		}
		// To some origins a quoted value goes on past a semicolon.
		if strings.Count(c.text, `"`)%2 == 1 {
			inQuotes = !inQuotes
		}
	}
	return false
}
