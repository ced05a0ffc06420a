package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// Purge names entries by exactly one of URL, Prefix, Tag and All.
type Purge struct {
	// URL and Prefix are written as clients request them, and match either
	// scheme. A bare path matches every host.
	URL    string `json:"url,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	// Tag is a member of a field such as Surrogate-Key, Cache-Tag or Cache-Groups.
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
// fetches under way from storing it, and returns the number of entries. Those
// that only the disk has are counted for a URL alone. An error other than
// ErrNotRecorded means that the Purge is malformed.
func (p *Proxy) Purge(purge Purge) (int, error) {
	hosts, target, err := purge.parse()
	if err != nil {
		return 0, err
	}
	routes := p.settings.Load().routes
	selections := []*store.Selection{{Hosts: hosts}}
	switch {
	case purge.Tag != "":
		selections[0].Tags = []string{purge.Tag}
	case purge.URL != "":
		selections[0].Targets = routes.Spellings(target)
	case purge.Prefix != "":
		selections = selections[0].WithPrefix(target, routes)
	}
	purged := 0
	for _, selection := range selections {
		entries, failure := p.store.PurgeForGood(selection, purge.Soft)
		purged, err = purged+entries, cmp.Or(err, failure)
	}
	if err != nil {
		return purged, fmt.Errorf("%w: %w", ErrNotRecorded, err)
	}
	p.logger.Debug("purged", zap.Int("entries", purged), zap.Bool("soft", purge.Soft))
	return purged, nil
}

// splitPurgeURL accepts a target as it is typed, with spaces or letters outside ASCII.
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
