package route

import (
	"net/http"
	"strings"
)

// Redirects reports whether a response with this status needs Redirect: it
// sends the client elsewhere, and the origin did not see the client's own query.
func (d *Decision) Redirects(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return d.rewritten
	}
	return false
}

// Redirect returns the Location for one client, which must never be stored.
// Within the site, it carries the parameters that the rule dropped from r.
//
// loops means that following it would send the origin the same target again, as
// when the origin insists on its own order of parameters. Only the origin's
// answer to the Verbatim request can end that.
func (d *Decision) Redirect(r *Request, location string) (own string, loops bool) {
	to, ok := ParseReference(location)
	if !ok || location == "" {
		return location, false
	}
	secure, host := to.Secure(r.Secure), r.Host
	if to.Host != "" {
		host = NormalizeHost(to.Host, secure)
	}
	if !withinSite(host, r.Host) {
		return location, false
	}
	key, target := &d.Rule.Key, to.Target(d.Target)
	loops = secure == r.Secure && host == r.Host && NormalTarget(key.rewrite(target)) == NormalTarget(d.Target)

	_, query := cutBefore(target, "?")
	if carried := key.dropped(r.Target, query); carried != "" && !key.BareRedirects {
		if len(query) > len("?") {
			to.Query = strings.TrimSuffix(query, "&") + "&" + carried
		} else {
			to.Query = "?" + carried
		}
		location = to.String()
	}
	return location, loops
}

// Verbatim returns the decision to pass a request on as the client wrote it.
func (d *Decision) Verbatim(r *Request) Decision {
	return Decision{Route: d.Route, Rule: d.Rule, Bypass: true, Target: r.Target}
}

// withinSite allows for the redirects to and from "www.".
func withinSite(a, b string) bool {
	return SameHost(strings.TrimPrefix(a, "www."), strings.TrimPrefix(b, "www."))
}

// dropped joins the parameters that rewrite removes from target, except those
// whose names the query of the redirect has already.
func (k *Key) dropped(target, redirectQuery string) string {
	taken := make(map[string]bool)
	for parameter := range strings.SplitSeq(strings.TrimPrefix(redirectQuery, "?"), "&") {
		taken[parameterName(parameter)] = true
	}
	_, query, _ := strings.Cut(target, "?")
	var dropped []string
	for parameter := range strings.SplitSeq(query, "&") {
		if name := parameterName(parameter); parameter != "" && !k.keeps(name) && !taken[name] {
			dropped = append(dropped, strings.ReplaceAll(parameter, "#", "%23"))
		}
	}
	return strings.Join(dropped, "&")
}
