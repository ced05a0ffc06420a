package proxy

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// routes builds the table, unless a fault has been found. Config.Origin is a last route that takes everything.
func (c *checker) routes(config Config, origins []*origin) *route.Table {
	defaults := httpcache.Overrides{
		DefaultTTL:      c.duration("default_ttl", config.DefaultTTL, 0),
		MaxHeuristicTTL: *c.optional("max_heuristic_ttl", config.MaxHeuristicTTL, new(24*time.Hour)),
		IfDown:          *c.optional("stale_if_down", config.StaleIfDown, new(time.Hour)),
		SetCookie:       c.cookieMode("set_cookie", config.SetCookie, httpcache.PassCookies),
		StrictSMaxAge:   config.StrictSMaxAge,
		AgeFromDate:     config.AgeFromDate,
		Compress:        config.Compress,
	}
	table := route.Config{Literal: config.LiteralMatching}
	table.Rules = append(c.rules("rules", config.Rules, defaults), &route.Rule{Overrides: defaults})
	places := make(map[string]int)
	for place, o := range origins {
		table.Origins = append(table.Origins, o.identity)
		places[o.name] = place
	}
	for i, r := range config.Routes {
		path := fmt.Sprintf("routes[%d]", i)
		compiled := c.route(path, r, places)
		compiled.Rules = c.rules(path+".rules", r.Rules, defaults)
		table.Routes = append(table.Routes, compiled)
	}
	if config.Origin != "" {
		table.Routes = append(table.Routes, &route.Route{Name: defaultOrigin, Origin: places[defaultOrigin]})
	}
	if c.err != nil {
		return nil
	}
	return route.NewTable(table)
}

// route leaves out the rules. origins gives the place of each by its name.
func (c *checker) route(path string, r Route, origins map[string]int) *route.Route {
	host := strings.TrimSuffix(strings.ToLower(r.Host), ".")
	if !httpguts.ValidHostHeader(host) || strings.LastIndexByte(host, ':') > strings.LastIndexByte(host, ']') {
		c.failf(path+".host", "%q is not a host name without a scheme or port", r.Host)
	}
	if r.PathPrefix != "" && (r.PathPrefix[0] != '/' || strings.ContainsAny(r.PathPrefix, "*?")) {
		c.failf(path+".path_prefix", "%q must start with / and hold no * or ?", r.PathPrefix)
	}
	origin, known := origins[r.Origin]
	switch {
	case known || c.err != nil: // only the first fault is told, and a suggestion is slow to find
	case len(origins) == 0:
		c.failf(path+".origin", "there is no origin %q: name it under origins", r.Origin)
	default:
		nearest := suggest.Nearest(r.Origin, slices.Sorted(maps.Keys(origins)))
		c.failf(path+".origin", "there is no origin %q; did you mean %q?", r.Origin, nearest)
	}
	return &route.Route{Name: path, Host: host, PathPrefix: strings.TrimRight(r.PathPrefix, "/"), Origin: origin}
}

func (c *checker) rules(path string, rules []Rule, defaults httpcache.Overrides) []*route.Rule {
	var compiled []*route.Rule
	for i, r := range rules {
		path := fmt.Sprintf("%s[%d]", path, i)
		rule := &route.Rule{
			Name: cmp.Or(r.Name, path), Bypass: r.Bypass,
			Match: c.match(path+".match", r.Match), Overrides: c.overrides(path, r, defaults), Key: c.key(path+".key", r.Key),
			Edits: c.edits(path+".", r.RequestHeaders, r.ResponseHeaders),
		}
		rule.Key.Edits = rule.Edits.Request.Meaning()
		compiled = append(compiled, rule)
	}
	return compiled
}

func (c *checker) overrides(path string, r Rule, o httpcache.Overrides) httpcache.Overrides {
	o.DefaultTTL = *c.optional(path+".default_ttl", r.DefaultTTL, &o.DefaultTTL)
	o.IfDown = *c.optional(path+".stale_if_down", r.StaleIfDown, &o.IfDown)
	o.IfDownByRule = r.StaleIfDown != nil
	o.ForceTTL = c.optional(path+".force_ttl", r.ForceTTL, nil)
	o.MinTTL = c.duration(path+".min_ttl", r.MinTTL, 0)
	o.MaxTTL = c.optional(path+".max_ttl", r.MaxTTL, nil)
	o.WhileRevalidate = c.optional(path+".stale_while_revalidate", r.StaleWhileRevalidate, nil)
	o.IfError = c.optional(path+".stale_if_error", r.StaleIfError, nil)
	o.SetCookie = c.cookieMode(path+".set_cookie", r.SetCookie, o.SetCookie)
	o.SharePrivate, o.StatusTTL = r.SharePrivate, maps.Clone(r.StatusTTL)
	for _, status := range slices.Sorted(maps.Keys(r.StatusTTL)) {
		if status < 200 || status > 599 || status == http.StatusPartialContent || status == http.StatusNotModified {
			c.failf(path+".status_ttl", "a response with status %d is never stored", status)
		}
		c.duration(fmt.Sprintf("%s.status_ttl.%d", path, status), r.StatusTTL[status], 0)
	}
	if o.MaxTTL != nil && o.MinTTL > *o.MaxTTL {
		c.failf(path+".min_ttl", "%v is more than max_ttl, %v", o.MinTTL, *o.MaxTTL)
	}
	if r.SharePrivate && r.ForceTTL == nil && len(r.StatusTTL) == 0 {
		c.failf(path+".share_private", "has no effect without force_ttl or status_ttl")
	}
	return o
}

func (c *checker) cookieMode(path, name string, fallback httpcache.CookieMode) httpcache.CookieMode {
	names := []string{httpcache.PassCookies: "pass", httpcache.StripCookies: "strip", httpcache.StoreCookies: "store"}
	if mode := slices.Index(names, strings.ToLower(name)); mode >= 0 {
		return httpcache.CookieMode(mode)
	}
	if name != "" {
		c.failf(path, "%q is not pass, strip or store; did you mean %q?", name, suggest.Nearest(name, names))
	}
	return fallback
}

func (c *checker) match(path string, m Match) route.Match {
	compiled := route.Match{Paths: slices.Clone(m.Paths)}
	for i, pattern := range m.Paths {
		if !strings.HasPrefix(pattern, "/") && !strings.HasPrefix(pattern, "*") || strings.Contains(pattern, "?") {
			c.failf(fmt.Sprintf("%s.paths[%d]", path, i), "%q must start with / or *, and cannot match a query", pattern)
		}
	}
	for i, method := range m.Methods {
		if !httpguts.ValidHeaderFieldName(method) {
			c.failf(fmt.Sprintf("%s.methods[%d]", path, i), "%q is not a method", method)
		}
		compiled.Methods = append(compiled.Methods, strings.ToUpper(method))
	}
	for i, header := range m.Headers {
		pair := splitPair(header, ":")
		pair.Name = c.fieldName(fmt.Sprintf("%s.headers[%d]", path, i), pair.Name)
		compiled.Headers = append(compiled.Headers, pair)
	}
	for i, cookie := range m.Cookies {
		pair := splitPair(cookie, "=")
		if pair.Name == "" {
			c.failf(fmt.Sprintf("%s.cookies[%d]", path, i), "%q names no cookie", cookie)
		}
		compiled.Cookies = append(compiled.Cookies, pair)
	}
	return compiled
}

func splitPair(text, separator string) route.Pair {
	name, value, has := strings.Cut(text, separator)
	if !has {
		value = "*"
	}
	return route.Pair{Name: strings.TrimSpace(name), Value: strings.TrimSpace(value)}
}

func (c *checker) fieldName(path, name string) string {
	if !httpguts.ValidHeaderFieldName(name) || strings.Contains(name, "*") {
		c.failf(path, "%q is not a header's name", name)
	}
	return http.CanonicalHeaderKey(name)
}

func (c *checker) key(path string, k Key) route.Key {
	// Sorted, so that reordering a list does not give entries a new meaning.
	sorted := func(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
	var headers []string
	for i, name := range k.Headers {
		headers = append(headers, c.fieldName(fmt.Sprintf("%s.headers[%d]", path, i), name))
	}
	return route.Key{
		DropQuery: sorted(k.DropQuery), KeepQuery: sorted(k.KeepQuery), SortQuery: k.SortQuery,
		Headers: sorted(headers), Cookies: sorted(k.Cookies), BareRedirects: k.BareRedirects,
	}
}
