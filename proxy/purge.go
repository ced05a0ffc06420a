package proxy

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// Purge names entries by exactly one of URL, Prefix, Tag and All.
type Purge struct {
	// URL and Prefix are written as clients request them, and match either
	// scheme. A bare path matches every host.
	URL    string `json:"url,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	// Tag is a member of Surrogate-Key, Cache-Tag or Cache-Groups.
	Tag string `json:"tag,omitempty"`
	All bool   `json:"all,omitempty"`
	// Soft makes the entries stale instead of removing them.
	Soft bool `json:"soft,omitempty"`
}

// Validate returns the error that Proxy.Purge would.
func (purge Purge) Validate() error {
	_, _, err := purge.parse()
	return err
}

// parse returns no target for a tag, or for everything.
func (purge Purge) parse() (hosts []string, target string, err error) {
	named := 0
	for _, set := range []bool{purge.URL != "", purge.Prefix != "", purge.Tag != "", purge.All} {
		if set {
			named++
		}
	}
	if named != 1 {
		return nil, "", errors.New("a purge needs exactly one of url, prefix, tag and all")
	}
	if text := purge.URL + purge.Prefix; text != "" {
		return splitPurgeURL(text)
	}
	return nil, "", nil
}

// Purge removes every variant and stale copy of what is named, keeps the
// fetches under way from storing it, and returns the number of entries. An
// error means that the Purge is malformed.
func (p *Proxy) Purge(purge Purge) (int, error) {
	hosts, target, err := purge.parse()
	if err != nil {
		return 0, err
	}
	selection := &store.Selection{Hosts: hosts, Tag: purge.Tag}
	routes := p.settings.Load().routes
	// queryless are the targets left when a rule drops all of a prefix's query.
	var queryless []string
	if target != "" {
		for _, spelling := range typedSpellings(target) {
			if purge.URL != "" {
				selection.Targets = append(selection.Targets, routes.Spellings(spelling)...)
			} else {
				prefixes, targets := routes.PrefixSpellings(spelling)
				selection.Prefixes, queryless = append(selection.Prefixes, prefixes...), append(queryless, targets...)
			}
		}
	}
	purged := p.store.Purge(selection, purge.Soft)
	if len(queryless) > 0 {
		purged += p.store.Purge(&store.Selection{Hosts: selection.Hosts, Targets: queryless}, purge.Soft)
	}
	p.logger.Debug("purged", zap.Int("entries", purged), zap.Bool("soft", purge.Soft))
	return purged, nil
}

// splitPurgeURL keeps the target's bytes, because keys do.
func splitPurgeURL(text string) (hosts []string, target string, err error) {
	target, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	if strings.HasPrefix(target, "/") {
		return nil, target, nil
	}
	scheme, rest, _ := strings.Cut(target, "://")
	end := strings.IndexAny(rest+"/", "/?")
	host := rest[:end]
	if scheme = strings.ToLower(scheme); scheme != "http" && scheme != "https" || host == "" || !httpguts.ValidHostHeader(host) {
		return nil, "", fmt.Errorf("%q is not a URL such as https://example.com/page, or a path such as /page", text)
	}
	return []string{route.NormalizeHost(host, false), route.NormalizeHost(host, true)}, "/" + strings.TrimPrefix(rest[end:], "/"), nil
}

// typedSpellings adds what a browser sends for a target typed with spaces or
// letters outside ASCII.
func typedSpellings(target string) []string {
	var escaped strings.Builder
	for i := range len(target) {
		if c := target[i : i+1]; c[0] <= ' ' || c[0] > '~' {
			escaped.WriteString(url.PathEscape(c))
		} else {
			escaped.WriteString(c)
		}
	}
	if upstream.ValidTarget(target) {
		return []string{target, escaped.String()}
	}
	return []string{escaped.String()}
}
