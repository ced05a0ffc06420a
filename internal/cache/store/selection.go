package store

import (
	"regexp"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// Selection names the entries to purge. Every field that is set must hold, so
// the zero value selects all. A URL is selected however its bytes are escaped.
// The lists must not change once they are passed to Purge.
type Selection struct {
	// Hosts holds the spellings of one host.
	Hosts []string
	// Targets holds what rules may have made of a target, or of a few.
	Targets []string
	// Prefixes holds the same for the beginning of targets.
	Prefixes []string
	// Tags selects the entries that have any of them.
	Tags []string
	// Group makes Tags match in Cache-Groups only.
	Group bool
	// Patterns must all match.
	Patterns []Pattern
}

// Pattern is a regular expression for one part of a stored response.
type Pattern struct {
	// Subject is HostSubject, TargetSubject, or the name of a field for which
	// httpcache.PurgesRead is true. A response without that field does not match.
	Subject string
	Regexp  *regexp.Regexp
}

// The subjects that are no field. The disk's journal holds these values.
const (
	HostSubject   = ":host"
	TargetSubject = ":target"
)

// Normalized returns the form that Covers needs.
func (c *Selection) Normalized() *Selection {
	normal := &Selection{Hosts: c.Hosts, Tags: slices.Clone(c.Tags), Group: c.Group, Patterns: c.Patterns}
	slices.Sort(normal.Tags)
	normal.Tags = slices.Compact(normal.Tags)
	for _, target := range c.Targets {
		normal.Targets = append(normal.Targets, route.NormalTarget(target))
	}
	slices.Sort(normal.Targets)
	normal.Targets = slices.Compact(normal.Targets)
	for _, prefix := range c.Prefixes {
		// A prefix that ends within an escape matches only as it is written.
		normal.Prefixes = append(normal.Prefixes, prefix, route.NormalEscapes(prefix))
	}
	normal.Prefixes = slices.Compact(normal.Prefixes)
	return normal
}

// WithPrefix returns the selections that together narrow c to the requests whose
// targets start with prefix.
func (c Selection) WithPrefix(prefix string, routes *route.Table) []*Selection {
	byPrefix, byTarget := c, c
	// Targets are left where a rule drops all of a prefix's query.
	byPrefix.Prefixes, byTarget.Targets = routes.PrefixSpellings(prefix)
	if len(byTarget.Targets) == 0 {
		return []*Selection{&byPrefix}
	}
	return []*Selection{&byPrefix, &byTarget}
}

// SelectsAll reports whether no field is set.
func (c *Selection) SelectsAll() bool {
	return len(c.Hosts)+len(c.Targets)+len(c.Prefixes)+len(c.Tags)+len(c.Patterns) == 0
}

// Covers reports whether the response with this key and head is selected.
func (c *Selection) Covers(key string, head fields.Block) bool {
	if !c.coversKey(key) || len(c.Tags) > 0 && !slices.ContainsFunc(httpcache.Tags(head), c.hasTag) {
		return false
	}
	for _, p := range c.Patterns {
		if !p.matches(route.SplitKey(key), head) {
			return false
		}
	}
	return true
}

func (c *Selection) covers(e *Entry) bool { return c.Covers(e.Key(), e.Head()) }

// coversKey leaves out the tags and the patterns.
func (c *Selection) coversKey(whole string) bool {
	key := route.SplitKey(whole)
	return (len(c.Hosts) == 0 || slices.ContainsFunc(c.Hosts, func(host string) bool { return route.SameHost(host, key.Host) })) &&
		(len(c.Targets) == 0 || slices.Contains(c.Targets, route.NormalTarget(key.Target))) &&
		(len(c.Prefixes) == 0 || inSomeSpelling(key.Target, c.hasPrefixOf))
}

func (c *Selection) hasPrefixOf(target string) bool {
	return slices.ContainsFunc(c.Prefixes, func(prefix string) bool { return strings.HasPrefix(target, prefix) })
}

func (c *Selection) hasTag(tag httpcache.Tag) bool {
	_, found := slices.BinarySearch(c.Tags, tag.Name)
	return found && (tag.Group || !c.Group)
}

func inSomeSpelling(target string, holds func(string) bool) bool {
	spellings := [...]string{target, route.NormalEscapes(target), route.NormalTarget(target)}
	return slices.ContainsFunc(slices.Compact(spellings[:]), holds)
}

func (p Pattern) matches(key route.KeyParts, head fields.Block) bool {
	switch p.Subject {
	case HostSubject:
		name, _ := route.SplitHost(key.Host)
		return p.Regexp.MatchString(key.Host) || name != key.Host && p.Regexp.MatchString(name)
	case TargetSubject:
		return inSomeSpelling(key.Target, p.Regexp.MatchString)
	}
	for name, value := range head.All() {
		if fields.Same(name, p.Subject) && p.Regexp.MatchString(value) {
			return true
		}
	}
	return false
}

// memory estimates the bytes that the selection keeps alive.
func (c *Selection) memory() (bytes int) {
	const perText, perPatternByte = 16, 128
	for _, texts := range [...][]string{c.Hosts, c.Targets, c.Prefixes, c.Tags} {
		for _, text := range texts {
			bytes += perText + len(text)
		}
	}
	for _, p := range c.Patterns {
		bytes += perPatternByte * len(p.Regexp.String())
	}
	return bytes
}
