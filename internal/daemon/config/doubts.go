package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	maxWarnings = 20
	// tinyCapacity is more than the number of megabytes that anyone types without a unit.
	tinyCapacity = 32 << 10
	// maxClaims keeps the search for hidden routes and rules linear in the file's size.
	maxClaims = 100
)

var (
	regexLike = regexp.MustCompile(`[|\\^]|\$$|\{.*,.*\}|\w/\.[*+]$`)
	// nginxHost matches the forms of server_name that are no host's name.
	nginxHost = regexp.MustCompile(`^[.~]|^_$|,`)
)

func (c *Config) warn(err error) {
	if len(c.Warnings) < maxWarnings {
		c.Warnings = append(c.Warnings, err.Error())
	}
}

func (c *Config) warnf(path, format string, args ...any) {
	c.warn(c.At(path, fmt.Errorf(format, args...)))
}

// doubt warns of settings that are valid, but hardly what their author meant.
func (c *Config) doubt() {
	if capacity := c.Proxy.Capacity; capacity > 0 && capacity <= tinyCapacity {
		c.warnf("capacity", "%d bytes hold next to nothing; a size takes a unit, as in 256MiB", capacity)
	}
	for i, network := range c.Proxy.PurgeFrom {
		if network.Bits() == 0 {
			c.warnf(fmt.Sprintf("purge_from[%d]", i), "%s lets everyone empty the cache", network)
		}
	}
	c.doubtObjective()
	c.doubtListeners()
	c.doubtRoutes()
	c.doubtRules("rules", c.Proxy.Rules)
}

func (c *Config) doubtObjective() {
	p := c.Proxy
	objective, err := policy.ParseObjective(p.Objective)
	// The disk and the shadows follow the objective under any selector.
	if err != nil || objective == (policy.Objective{}) || p.Disk.Path != "" || p.WatchShadows {
		return
	}
	p90ByDefault := p.Selector == "" && p.Policy == "" && p.Model == "" && objective.Goal == ""
	if p90ByDefault || strings.EqualFold(p.Selector, "p90") {
		c.warnf("objective", "has no effect under the selector p90; set selector (--selector) to adaptive")
	}
}

// claim is a route or rule that takes every path with a prefix.
type claim struct{ by, prefix string }

type claims []claim

func (list claims) with(by, prefix string) claims {
	if len(list) == maxClaims {
		return list
	}
	return append(list, claim{by, prefix})
}

// owner names the first to have claimed path, or is empty.
func (list claims) owner(path string) string {
	for _, c := range list {
		if strings.HasPrefix(path, c.prefix) {
			return c.by
		}
	}
	return ""
}

const hiddenAdvice = "never applies, because %s comes first and takes the same requests; put the narrower one first"

func (c *Config) doubtRoutes() {
	byHost := map[string]claims{}
	for i, route := range c.Proxy.Routes {
		path := fmt.Sprintf("routes[%d]", i)
		if nginxHost.MatchString(route.Host) {
			c.warnf(path+".host", `%s will match no host; write one name or "*.example.com", or leave it out for any`, quote(route.Host))
		}
		host, prefix := strings.ToLower(route.Host), strings.TrimRight(route.PathPrefix, "/")+"/"
		for _, wider := range []string{"", "*", host} {
			if owner := byHost[wider].owner(prefix); owner != "" {
				c.warnf(path, hiddenAdvice, owner)
				break
			}
		}
		byHost[host] = byHost[host].with(path, prefix)
		c.doubtRules(path+".rules", route.Rules)
	}
}

func (c *Config) doubtRules(list string, rules []proxy.Rule) {
	var taken claims
	for i, rule := range rules {
		path, m := fmt.Sprintf("%s[%d]", list, i), rule.Match
		patterns := m.Paths
		if len(patterns) == 0 {
			patterns = []string{"*"}
		}
		if !slices.ContainsFunc(patterns, func(p string) bool { return taken.owner(rooted(p)) == "" }) {
			c.warnf(path, hiddenAdvice, taken.owner(rooted(patterns[0])))
		}
		for j, pattern := range patterns {
			if regexLike.MatchString(pattern) {
				c.warnf(fmt.Sprintf("%s.match.paths[%d]", path, j),
					`%s is not read as a regular expression: only * is special, as in ["/api/*", "*.css", "*.js"]`, quote(pattern))
			}
			prefix, rest, starred := strings.Cut(rooted(pattern), "*")
			if starred && rest == "" && len(m.Methods)+len(m.Headers)+len(m.Cookies) == 0 {
				taken = taken.with(path, prefix)
			}
		}
	}
}

// rooted gives a pattern the slash that every path starts with.
func rooted(pattern string) string { return "/" + strings.TrimPrefix(pattern, "/") }
