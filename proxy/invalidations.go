package proxy

import (
	"fmt"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// reportingStorage tells Config.OnInvalidate of the request path's purges.
type reportingStorage struct {
	cache.Storage
	report func(Purge)
}

func (s reportingStorage) Purge(selection *store.Selection, soft bool) int {
	defer s.reportAll(selection, soft)
	return s.Storage.Purge(selection, soft)
}

func (s reportingStorage) PurgeForGood(selection *store.Selection, soft bool) (int, error) {
	defer s.reportAll(selection, soft)
	return s.Storage.PurgeForGood(selection, soft)
}

func (s reportingStorage) reportAll(selection *store.Selection, soft bool) {
	for _, purge := range covering(selection) {
		purge.Soft = soft
		s.report(purge)
	}
}

// covering returns purges that together reach at least what a selection does. A
// Purge has no patterns, so one of those takes all that the other fields allow.
func covering(selection *store.Selection) (purges []Purge) {
	sites := []string{""}
	if len(selection.Hosts) > 0 && selection.Hosts[0] != "" {
		sites = nil
		for _, host := range selection.Hosts {
			sites = append(sites, "http://"+host)
		}
	}
	switch {
	case len(selection.Tags) > 0:
		for _, tag := range selection.Tags {
			purges = append(purges, Purge{Tag: tag})
		}
	case len(selection.Targets) > 0:
		for _, url := range urls(sites, selection.Targets) {
			purges = append(purges, Purge{URL: url})
		}
	case len(selection.Prefixes) > 0:
		for _, url := range urls(sites, selection.Prefixes) {
			purges = append(purges, Purge{Prefix: url})
		}
	default:
		for _, url := range urls(sites, []string{"/"}) {
			purges = append(purges, Purge{Prefix: url})
		}
	}
	return purges
}

// urls escapes the bytes beyond ASCII, which JSON could not carry.
func urls(sites, targets []string) (all []string) {
	for _, target := range targets {
		var escaped strings.Builder
		for _, b := range []byte(target) {
			if b > '~' {
				fmt.Fprintf(&escaped, "%%%02X", b)
			} else {
				escaped.WriteByte(b)
			}
		}
		for _, site := range sites {
			all = append(all, site+escaped.String())
		}
	}
	return all
}
