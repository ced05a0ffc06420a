// Package route decides, for one request, which origin serves it, which rule
// applies and what its cache key is. It allocates nothing for a plain request.
package route

import (
	"net/url"
	"path"
	"slices"
	"strings"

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

// Table holds routes in the order they are tried.
type Table []*Route

// Route leads to an origin.
type Route struct {
	Name string
	// Host is a lower-case pattern without a port. Empty matches any.
	Host string
	// PathPrefix has no trailing slash. Empty matches any.
	PathPrefix string
	// Origin is an index into the caller's origins.
	Origin int
	// Rules are tried in order, and then Shared, which all routes have in
	// common. The last one matches everything.
	Rules, Shared []*Rule
	// Meanings holds a Digest of the origin with each Key that the rules have.
	Meanings []string
}

// Rule says how matching requests are cached.
type Rule struct {
	Name      string
	Match     Match
	Bypass    bool
	Overrides httpcache.Overrides
	Key       Key
	// Meaning is the place of the Key's digest in a route's Meanings.
	Meaning int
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
func (t Table) Decide(r *Request) Decision {
	literal := decodedPath(r.Target)
	resolved := resolvePath(literal)
	route, rule := t.find(r, resolved)
	if route == nil {
		return Decision{}
	}
	d := Decision{Route: route, Rule: rule, Bypass: rule.Bypass, Target: r.Target}
	if resolved != literal {
		// Origins differ on what "/account/../a.css" means. If that changes
		// the rule, caching under either could expose the other's pages.
		otherRoute, otherRule := t.find(r, literal)
		d.Bypass = d.Bypass || otherRoute != route || otherRule != rule
	}
	if !d.Bypass {
		d.Target = rule.Key.rewrite(r.Target)
		d.rewritten = d.Target != r.Target
	}
	return d
}

func (t Table) find(r *Request, path string) (*Route, *Rule) {
	for _, route := range t {
		if !route.takes(r.Host, path) {
			continue
		}
		for _, rules := range [...][]*Rule{route.Rules, route.Shared} {
			for _, rule := range rules {
				if rule.Match.holds(r, path) {
					return route, rule
				}
			}
		}
	}
	return nil, nil
}

func (r *Route) takes(host, path string) bool {
	if name, _ := SplitHost(host); r.Host != "" && !glob(r.Host, name) {
		return false
	}
	rest, ok := strings.CutPrefix(path, r.PathPrefix)
	return ok && (rest == "" || rest[0] == '/' || r.PathPrefix == "")
}

// Spellings lists the targets under which requests for target may be stored,
// whichever rule they matched.
func (t Table) Spellings(target string) []string { return t.spell(target, (*Key).rewrite) }

// PrefixSpellings covers the entries of all requests whose targets start with
// prefix: their keys start with one of prefixes, or are one of targets. Where a
// rule hides how a query began, it covers more entries rather than fewer.
func (t Table) PrefixSpellings(prefix string) (prefixes, targets []string) {
	for _, spelling := range t.spell(prefix, (*Key).rewritePrefix) {
		if spelling != prefix && !strings.Contains(spelling, "?") {
			targets, spelling = append(targets, spelling), spelling+"?"
		}
		prefixes = append(prefixes, spelling)
	}
	return prefixes, targets
}

func (t Table) spell(target string, rewrite func(*Key, string) string) []string {
	spellings := []string{target}
	if !strings.Contains(target, "?") {
		return spellings
	}
	path := resolvePath(decodedPath(target))
	add := func(rules []*Rule) {
		for _, rule := range rules {
			if rewritten := rewrite(&rule.Key, target); !slices.Contains(spellings, rewritten) && rule.Match.takesPath(path) {
				spellings = append(spellings, rewritten)
			}
		}
	}
	var shared []*Rule
	for _, route := range t {
		if route.takes(route.Host, path) {
			add(route.Rules)
			shared = route.Shared
		}
	}
	add(shared)
	return spellings
}

func decodedPath(target string) string {
	raw, _, _ := strings.Cut(target, "?")
	if strings.IndexByte(raw, '%') >= 0 {
		if decoded, err := url.PathUnescape(raw); err == nil {
			return decoded
		}
	}
	return raw
}

// resolvePath reads a path as a server that resolves dot segments would.
func resolvePath(literal string) string {
	if !strings.Contains(literal, "/.") && !strings.Contains(literal, "//") && strings.IndexByte(literal, '\\') < 0 {
		return literal
	}
	resolved := path.Clean(strings.ReplaceAll(literal, `\`, "/"))
	if strings.HasSuffix(literal, "/") && resolved != "/" {
		resolved += "/"
	}
	return resolved
}

// Climbs reports whether a target has a ".." segment, which could lead out of a
// path prefix that is put before it.
func Climbs(target string) bool {
	literal := decodedPath(target)
	if !strings.Contains(literal, "..") {
		return false
	}
	// An origin may or may not take an encoded slash for a separator, so no
	// count of the depth is safe.
	for segment := range strings.FieldsFuncSeq(literal, func(c rune) bool { return c == '/' || c == '\\' || c == ';' }) {
		if segment == ".." {
			return true
		}
	}
	return false
}
