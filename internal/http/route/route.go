// Package route decides, for one request, which origin serves it, which rule
// applies and what its cache key is. It allocates nothing for a plain request.
package route

import (
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Request is what routes and rules look at.
type Request struct {
	Method string
	// Host is in the form that NormalizeHost gives.
	Host string
	// Target is the raw path and query.
	Target string
	Secure bool
	Header httpcache.Header
}

// Config describes a Table, which takes over its routes and rules.
type Config struct {
	// Origins holds, for each origin, what makes its responses the same as another's.
	Origins []string
	// Routes are tried in order.
	Routes []*Route
	// Rules are tried after a route's own. The last must match everything.
	Rules []*Rule
	// Literal trusts origins to read names and paths as they are written, but
	// for dot segments and doubled slashes.
	Literal bool
}

// Route leads to an origin.
type Route struct {
	Name string
	// Host is a lower-case pattern without a port. Empty matches any.
	Host string
	// PathPrefix has no trailing slash. Empty matches any.
	PathPrefix string
	// Origin is an index into Config.Origins.
	Origin int
	// Rules are tried in order.
	Rules []*Rule

	index   index
	digests *originDigests
}

// Rule says how matching requests are cached.
type Rule struct {
	Name      string
	Match     Match
	Bypass    bool
	Overrides httpcache.Overrides
	Key       Key
	Edits     edit.Edits

	// digest is set in a route's own rule. One of Config.Rules has a digest for
	// each origin, at sharedKey in its originDigests.
	digest    string
	sharedKey int
}

// separatesUsers reports whether the rule is what keeps one user's page from another.
func (r *Rule) separatesUsers() bool {
	return r.Bypass || len(r.Key.Headers) > 0 || len(r.Key.Cookies) > 0
}

// Table finds the route and the rule for a request. It never changes.
type Table struct {
	config         Config
	routes, shared index
	meanings       Meanings
	rewriters      []rewriter
	// readsPaths means that some route or rule depends on the path, and
	// guardsPaths that some such rule separates users.
	readsPaths, guardsPaths bool
}

// NewTable takes time and memory in proportion to the size of the Config.
func NewTable(c Config) *Table {
	t := &Table{config: c, routes: indexRoutes(c.Routes), shared: indexRules(c.Rules)}
	t.meanings, t.rewriters = assignDigests(c), findRewriters(c)
	t.notePaths(c.Rules)
	for _, route := range c.Routes {
		route.index = indexRules(route.Rules)
		t.readsPaths = t.readsPaths || route.PathPrefix != ""
		t.notePaths(route.Rules)
	}
	return t
}

func (t *Table) notePaths(rules []*Rule) {
	for _, rule := range rules {
		if len(rule.Match.Paths) > 0 {
			t.readsPaths = true
			t.guardsPaths = t.guardsPaths || rule.separatesUsers()
		}
	}
}

// Decision is the outcome for one request. Route is nil if none matched.
type Decision struct {
	Route  *Route
	Rule   *Rule
	Bypass bool
	// Target is what the origin is sent and the key holds.
	Target string
	// rewritten means that Target is not the client's.
	rewritten bool
}

// Decide finds the route and the rule for a request.
func (t *Table) Decide(r *Request) Decision {
	s := subject{method: r.Method, header: r.Header}
	s.hostname, _ = SplitHost(r.Host)
	if t.readsPaths {
		s = s.withPath(resolvePath(literalPath(r.Target)))
	}
	c := t.choose(&s)
	if c.route == nil {
		return Decision{}
	}
	d := Decision{Route: c.route, Rule: c.rule, Target: r.Target}
	d.Bypass = c.rule.Bypass || t.isAmbiguous(&s, r.Target, c)
	if !d.Bypass {
		d.Target = c.rule.Key.rewrite(r.Target)
		d.rewritten = d.Target != r.Target
	}
	return d
}

// choice is the first route and rule that match one reading of a request.
type choice struct {
	route *Route
	rule  *Rule
	// lenient means that to a lenient origin an earlier one matches.
	lenient bool
}

func (t *Table) choose(s *subject) choice {
	place, lenient := t.routes.first(s, func(place int) verdict { return t.config.Routes[place].judge(s) })
	if place < 0 {
		return choice{}
	}
	c := choice{route: t.config.Routes[place], lenient: lenient}
	c.chooseRule(s, c.route.Rules, &c.route.index)
	if c.rule == nil {
		c.chooseRule(s, t.config.Rules, &t.shared)
	}
	c.lenient = c.lenient && !t.config.Literal
	return c
}

func (c *choice) chooseRule(s *subject, rules []*Rule, x *index) {
	place, lenient := x.first(s, func(place int) verdict { return rules[place].Match.judge(s) })
	c.lenient = c.lenient || lenient
	if place >= 0 {
		c.rule = rules[place]
	}
}

// isAmbiguous reports whether some origin takes the request for one that falls
// under another route or rule, as with "/account;x/me" or "/account/../a.css".
// Caching it under either could then expose the other's pages.
func (t *Table) isAmbiguous(s *subject, target string, usual choice) bool {
	if usual.lenient || !t.config.Literal && usual.rule.Key.doubtsCookies(s.header) {
		return true
	}
	if !t.readsPaths {
		return false
	}
	raw, _, _ := strings.Cut(target, "?")
	if hasOneReading(raw) {
		return t.enclosedByGuard(s, usual)
	}
	paths := []string{literalPath(target)}
	if !t.config.Literal {
		others, few := readings(raw)
		if !few {
			return true
		}
		paths = append(others, paths...)
	}
	return slices.ContainsFunc(paths, func(path string) bool {
		other := s.withPath(path)
		return path != s.path && t.choose(&other) != usual || t.enclosedByGuard(&other, usual)
	})
}

// enclosedByGuard reports whether the enclosingPage falls under another rule that
// separates users. Other rules do not count, or "/blog/*" could not cache "/blog/".
func (t *Table) enclosedByGuard(s *subject, usual choice) bool {
	if !t.guardsPaths || t.config.Literal {
		return false
	}
	page := enclosingPage(s.path)
	if page == "" {
		return false
	}
	enclosing := s.withPath(page)
	c := t.choose(&enclosing)
	if c.route != usual.route {
		return false
	}
	// A rule that takes the whole path too was put behind the usual one on purpose.
	return c.lenient || c.rule.separatesUsers() && c.rule.Match.judgePath(s) != yes
}
