package route

import (
	"slices"
	"strings"
)

// rewriter is one way to rewrite queries, and the rules that have it.
type rewriter struct {
	key   *Key
	users []rewriterUser
}

type rewriterUser struct {
	// route is nil for a rule that all routes share.
	route *Route
	rule  *Rule
}

func findRewriters(c Config) []rewriter {
	var rewriters []rewriter
	places := make(map[string]int)
	add := func(route *Route, rules []*Rule) {
		for _, rule := range rules {
			if !rule.Key.rewrites() {
				continue
			}
			text := rule.Key.text()
			if _, known := places[text]; !known {
				places[text] = len(rewriters)
				rewriters = append(rewriters, rewriter{key: &rule.Key})
			}
			r := &rewriters[places[text]]
			r.users = append(r.users, rewriterUser{route, rule})
		}
	}
	add(nil, c.Rules)
	for _, route := range c.Routes {
		add(route, route.Rules)
	}
	return rewriters
}

// Spellings lists the targets under which requests for target may be stored,
// whichever rule they matched.
func (t *Table) Spellings(target string) []string { return t.spell(target, (*Key).rewrite) }

// PrefixSpellings covers the entries of all requests whose targets start with
// prefix: their keys start with one of prefixes, or are one of targets. Where a
// rule hides how a query began, it covers more entries rather than fewer.
func (t *Table) PrefixSpellings(prefix string) (prefixes, targets []string) {
	for _, spelling := range t.spell(prefix, (*Key).rewritePrefix) {
		if spelling != prefix && !strings.Contains(spelling, "?") {
			targets, spelling = append(targets, spelling), spelling+"?"
		}
		prefixes = append(prefixes, spelling)
	}
	return prefixes, targets
}

func (t *Table) spell(target string, rewrite func(*Key, string) string) []string {
	spellings := []string{target}
	if !strings.Contains(target, "?") {
		return spellings
	}
	s := subject{}.withPath(resolvePath(literalPath(target)))
	takesPath := func(u rewriterUser) bool {
		return (u.route == nil || u.route.judgePath(&s) == yes) && u.rule.Match.judgePath(&s) == yes
	}
	for _, r := range t.rewriters {
		if slices.ContainsFunc(r.users, takesPath) {
			spellings = append(spellings, rewrite(r.key, target))
		}
	}
	slices.Sort(spellings)
	return slices.Compact(spellings)
}
