package daemon

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/proxy"
)

// purgeHint says why a purge may have reached nothing, or is empty.
func purgeHint(c proxy.Config, purge proxy.Purge) string {
	named, err := url.Parse(strings.TrimSpace(purge.URL + purge.Prefix))
	if err != nil || named.Host == "" {
		return ""
	}
	origins := append(slices.Collect(maps.Values(c.Origins)), proxy.Origin{URL: c.Origin})
	if !slices.ContainsFunc(origins, func(o proxy.Origin) bool { return isAddressOf(o, named) }) {
		return ""
	}
	return fmt.Sprintf("%s is an origin's host, and responses are stored under the host that clients ask for; name that one, or give the bare path", named.Host)
}

func isAddressOf(origin proxy.Origin, named *url.URL) bool {
	hosts := slices.Clone(origin.Addresses)
	if own, err := url.Parse(origin.URL); err == nil {
		hosts = append(hosts, own.Host)
	}
	return slices.ContainsFunc(hosts, func(host string) bool { return plainHost(&url.URL{Host: host}) == plainHost(named) })
}

// plainHost gives one spelling to a host with or without a default port.
func plainHost(u *url.URL) string {
	port := cmp.Or(u.Port(), "80")
	if port == "443" {
		port = "80"
	}
	return strings.ToLower(strings.TrimSuffix(u.Hostname(), ".")) + ":" + port
}
