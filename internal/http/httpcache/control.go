package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// seconds is a directive's value, or absent.
type seconds int64

const (
	absent seconds = -1
	// maxSeconds is where RFC 9111 §1.2.2 lets values saturate.
	maxSeconds seconds = 1 << 31
)

func (s seconds) duration() time.Duration { return time.Duration(s) * time.Second }

// parseSeconds accepts digits only: strconv would take a sign.
func parseSeconds(text string) (seconds, bool) {
	n, ok := parseDigits(text, int64(maxSeconds))
	return seconds(n), ok
}

// parseDigits reads a decimal number, saturating at limit.
func parseDigits(text string, limit int64) (int64, bool) {
	var n int64
	for i := range len(text) {
		digit := int64(text[i] - '0')
		if digit > 9 {
			return 0, false
		}
		if n > (limit-digit)/10 {
			n = limit
		} else {
			n = n*10 + digit
		}
	}
	return n, text != ""
}

// control is what Cache-Control or CDN-Cache-Control says.
type control struct {
	noStore, noCache, private, public bool
	mustRevalidate, proxyRevalidate   bool
	mustUnderstand, immutable         bool
	onlyIfCached                      bool

	maxAge, sMaxAge          seconds
	whileRevalidate, ifError seconds
	minFresh, maxStale       seconds

	// withheld are the fields named by a qualified private or no-cache.
	withheld []string
}

func newControl() control {
	return control{maxAge: absent, sMaxAge: absent, whileRevalidate: absent, ifError: absent, minFresh: absent, maxStale: absent}
}

func parseControl(lines []string) control {
	c := newControl()
	for member := range Members(lines) {
		spelled, argument, hasArgument := strings.Cut(member, "=")
		name := strings.ToLower(trimSpace(spelled))
		wellFormed := isWord(spelled) && (!hasArgument || isToken(argument) || isQuoted(argument))
		if !wellFormed {
			argument = ""
		}
		if name == "max-stale" && !hasArgument && c.maxStale == absent {
			c.maxStale = maxSeconds
		}
		if number := c.number(name); number == nil {
			c.set(name, argument)
		} else if *number == absent {
			*number, _ = parseSeconds(unquote(argument)) // malformed counts as zero, so stale
		}
		if !wellFormed {
			c.restrictByMalformed(member)
		}
	}
	return c
}

// restrictByMalformed obeys whatever in a malformed member limits reuse, such
// as the "private" of "max-age=0; private". What would widen it is ignored.
func (c *control) restrictByMalformed(member string) {
	for word := range unquotedWords(member) {
		c.prohibit(word)
		if word == "s-maxage" || word == "max-age" && c.maxAge == absent {
			c.maxAge = 0
		}
	}
}

// prohibit obeys word if it is a directive that forbids something.
func (c *control) prohibit(word string) {
	switch word {
	case "private", "no-store", "no-cache", "must-revalidate", "proxy-revalidate":
		c.set(word, "")
	}
}

func (c *control) number(name string) *seconds {
	switch name {
	case "max-age":
		return &c.maxAge
	case "s-maxage":
		return &c.sMaxAge
	case "stale-while-revalidate":
		return &c.whileRevalidate
	case "stale-if-error":
		return &c.ifError
	case "min-fresh":
		return &c.minFresh
	case "max-stale":
		return &c.maxStale
	}
	return nil
}

func (c *control) set(name, argument string) {
	switch name {
	case "no-store":
		c.noStore = true
	case "no-cache":
		c.noCache = !c.withhold(argument) || c.noCache
	case "private":
		c.private = !c.withhold(argument) || c.private
	case "public":
		c.public = true
	case "must-revalidate":
		c.mustRevalidate = true
	case "proxy-revalidate":
		c.proxyRevalidate = true
	case "must-understand":
		c.mustUnderstand = true
	case "immutable":
		c.immutable = true
	case "only-if-cached":
		c.onlyIfCached = true
	}
}

// withhold notes the fields that a directive names. It reports false if the
// directive must count as unqualified: it names none, or an indispensable one.
func (c *control) withhold(argument string) bool {
	if !isQuoted(argument) {
		return false // "private=true" is likelier to be a mistake than to name a field
	}
	named := false
	for name := range Members([]string{unquote(argument)}) {
		if IsIndispensable(name) || !isToken(name) {
			return false
		}
		c.withheld, named = append(c.withheld, http.CanonicalHeaderKey(name)), true
	}
	return named
}

// readControl returns the directives that bind this cache, and whether they are
// those of CDN-Cache-Control.
func readControl(response fields.List) (c control, targeted bool) {
	lines := response.Values("CDN-Cache-Control")
	c, targeted = parseTargeted(lines)
	if !targeted {
		c = parseControl(response.Values("Cache-Control"))
	}
	// RFC 9213 voids a malformed field, and reads the "private" of "max-age=60;
	// private" as a mere parameter. Neither may cost a prohibition.
	for member := range Members(lines) {
		if !targeted || strings.Contains(member, ";") {
			for word := range unquotedWords(member) {
				c.prohibit(word)
			}
		}
	}
	return c, targeted
}

// parseTargeted reads CDN-Cache-Control, and reports whether it is usable
// (RFC 9213 §2.1).
func parseTargeted(lines []string) (control, bool) {
	c := newControl()
	if len(lines) == 0 {
		return c, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil || len(dictionary.Names()) == 0 {
		return c, false
	}
	wellTyped := true
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		if number := c.number(name); number != nil {
			n, isInteger := item.Value.(int64)
			*number = min(max(seconds(n), 0), maxSeconds)
			wellTyped = wellTyped && isInteger
		} else if on, isBoolean := item.Value.(bool); on || !isBoolean {
			c.set(name, "")
		}
	}
	// A mistyped number voids the field, but never a prohibition beside it.
	return c, wellTyped || c.noStore || c.private || c.noCache
}
