// Package plugin reads the purges that content management systems send to a
// cache's public address, in the forms that they learnt for Varnish.
package plugin

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

const (
	methodPurge     = "PURGE"
	methodBan       = "BAN"
	methodPurgeKeys = "PURGEKEYS"
)

// IsPurge reports whether a method is one that Read knows.
func IsPurge(method string) bool {
	return method == methodPurge || method == methodBan || method == methodPurgeKeys
}

// OwnFields lists the fields that are part of a purge, although in any other
// request they would come from a proxy.
func OwnFields(method string) []string {
	if method == methodBan {
		return []string{"X-Host"}
	}
	return nil
}

// Request is a purge as it was sent.
type Request struct {
	Method, Host, Target string
	Fields               fields.List
}

// Purge is one call to the cache. It shares no memory with the Request.
type Purge struct {
	Selection *store.Selection
	Soft      bool
}

// Read returns what a request asks for, or says what is wrong with it.
func Read(r Request, routes *route.Table) ([]Purge, error) {
	r.Host, r.Target, r.Fields = strings.Clone(r.Host), strings.Clone(r.Target), r.Fields.Clone()
	if r.Method == methodPurgeKeys || r.hasAny("xkey-purge", "xkey-softpurge") {
		return r.readKeys()
	}
	var w wanted
	if err := r.readInto(&w); err != nil {
		return nil, err
	}
	var purges []Purge
	for _, selection := range w.selections(routes) {
		purges = append(purges, Purge{Selection: selection})
	}
	return purges, nil
}

// readKeys reads FOSHttpCache's purge for Varnish's xkey module.
func (r *Request) readKeys() (purges []Purge, err error) {
	if tags := r.tags("xkey-purge"); len(tags) > 0 {
		purges = append(purges, Purge{Selection: &store.Selection{Tags: tags}})
	}
	if tags := r.tags("xkey-softpurge"); len(tags) > 0 {
		purges = append(purges, Purge{Selection: &store.Selection{Tags: tags}, Soft: true})
	}
	if len(purges) == 0 {
		return nil, errors.New("neither xkey-purge nor xkey-softpurge names a tag")
	}
	return purges, nil
}

// readInto tells the senders apart. Tags and BAN reach every host, because
// their senders often put the proxy's own address in Host.
func (r *Request) readInto(w *wanted) error {
	switch {
	case r.hasAny("Cache-Tags", "Purge-Cache-Tags"): // Drupal
		w.Tags = append(r.tags("Cache-Tags"), r.tags("Purge-Cache-Tags")...)
		if len(w.Tags) == 0 {
			return errors.New("neither Cache-Tags nor Purge-Cache-Tags names a tag")
		}
		return nil
	case r.hasAny("X-Magento-Tags-Pattern"):
		return r.readPattern("X-Magento-Tags-Pattern", func(text string) error { return w.matchTags("X-Magento-Tags", text) })
	case r.hasAny("X-Cache-Tags-Pattern"): // Proxy Cache Purge
		return r.readPattern("X-Cache-Tags-Pattern", w.matchBareTags)
	case r.Method == methodBan && r.hasAny("X-Host", "X-Url", "X-Content-Type", "X-Cache-Tags"): // FOSHttpCache
		return errors.Join(
			r.readPattern("X-Host", func(text string) error { return w.match(store.HostSubject, text) }),
			r.readPattern("X-Url", w.matchTarget),
			r.readPattern("X-Content-Type", func(text string) error { return w.match("Content-Type", text) }),
			r.readPattern("X-Cache-Tags", func(text string) error { return w.matchTags("X-Cache-Tags", text) }),
		)
	case r.Method == methodBan:
		return r.readBannedTarget(w)
	}
	return r.readPurgedTarget(w)
}

func (r *Request) readBannedTarget(w *wanted) error {
	switch {
	case r.Target == "/" || r.Target == "/tags":
		// The tags are probably in a field that we do not know, so 200 would be a lie.
		return errors.New("this BAN has none of Cache-Tags, Purge-Cache-Tags, X-Host, X-Url, X-Content-Type and X-Cache-Tags")
	case strings.Contains(r.Target, "*"):
		return r.readTargetPattern(w)
	}
	w.target = r.Target
	return nil
}

func (r *Request) readPurgedTarget(w *wanted) error {
	// A plugin may send plain HTTP for a site that is served over TLS.
	w.Hosts = []string{route.NormalizeHost(r.Host, false), route.NormalizeHost(r.Host, true)}
	switch marker := strings.ToLower(r.Fields.Get("X-Purge-Method")); {
	case marker == "regex":
		return r.readTargetPattern(w)
	case marker == "tags":
		return errors.New("X-Purge-Method: tags needs X-Cache-Tags-Pattern")
	case marker != "" && marker != "default" && marker != "exact":
		return fmt.Errorf("X-Purge-Method is %.40q, and not default, exact, regex or tags", marker)
	case marker == "" && strings.HasSuffix(r.Target, "/.*"): // W3 Total Cache, after the site's own path
		w.prefix = strings.TrimSuffix(r.Target, ".*")
	default:
		w.target = r.Target
	}
	return nil
}

// readTargetPattern takes the request's target for a pattern that URLs begin with.
func (r *Request) readTargetPattern(w *wanted) error {
	if err := w.matchTarget("^" + r.Target); err != nil {
		return fmt.Errorf("the target: %w", err)
	}
	return nil
}

// readPattern passes a field's value to use, if the request has that field.
func (r *Request) readPattern(name string, use func(text string) error) error {
	lines := r.Fields.Values(name)
	switch {
	case len(lines) == 0:
		return nil
	case len(lines) > 1:
		return fmt.Errorf("%s is given twice; send one purge for each", name)
	case lines[0] == "":
		return fmt.Errorf("%s is empty; the pattern for everything is .*", name)
	}
	if err := use(lines[0]); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *Request) tags(name string) []string {
	return httpcache.SplitTags(strings.Join(r.Fields.Values(name), " "))
}

func (r *Request) hasAny(names ...string) bool { return slices.ContainsFunc(names, r.Fields.Has) }
