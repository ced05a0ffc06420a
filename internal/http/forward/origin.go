package forward

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// Origin translates between the public site's URLs and an origin's own.
type Origin struct {
	URL *url.URL
	// Addresses are the host:port pairs that are dialled.
	Addresses []string
	// Prefix goes before every target. It has no trailing slash.
	Prefix       string
	PreserveHost bool
	// KeepURLs makes Publish change nothing.
	KeepURLs bool
}

// Locate returns the Host and the target that the origin is sent.
func (o *Origin) Locate(r *Request, target string) (originHost, originTarget string) {
	if target != "*" {
		target = o.Prefix + target
	}
	return o.hostFor(r), target
}

func (o *Origin) hostFor(r *Request) string {
	if o.PreserveHost && r.Host != "" {
		return r.Host
	}
	return o.URL.Host
}

// Named holds the targets of the public site that a response names. Each is
// empty if its field is absent or leads elsewhere.
type Named struct{ Location, ContentLocation string }

// Publish puts the public site in place of the origin in a response to a
// request for target. It changes the values in the list, and must see each
// response once. The result depends only on what is in the key, so it can be stored.
//
// Link is left alone. Like the body, it may name the origin on purpose.
func (o *Origin) Publish(r *Request, target string, response fields.List) Named {
	var named Named
	for i, f := range response {
		value := f.Value
		switch {
		case fields.Same(f.Name, "Location"):
			value, named.Location = o.publishURL(r, target, value)
		case fields.Same(f.Name, "Content-Location"):
			value, named.ContentLocation = o.publishURL(r, target, value)
		case fields.Same(f.Name, "Refresh"):
			before, address, after := splitRefresh(value)
			address, _ = o.publishURL(r, target, address)
			value = before + address + after
		case fields.Same(f.Name, "Set-Cookie"):
			value = o.publishCookie(r, value)
		}
		if !o.KeepURLs {
			response[i].Value = value
		}
	}
	return named
}

// MayNameOrigin reports whether a response has a field that Publish looks at.
func MayNameOrigin(head fields.Block) bool {
	for name := range head.All() {
		if fields.OneOf(name, "Location", "Content-Location", "Refresh", "Set-Cookie") {
			return true
		}
	}
	return false
}

// publishURL returns a URL as the client must see it, and its target if that is of this site.
func (o *Origin) publishURL(r *Request, base, text string) (public, target string) {
	to, ok := route.ParseReference(text)
	if !ok || text == "" {
		return text, ""
	}
	if to.Host != "" && !o.isNamedBy(r, to) {
		if route.NormalizeHost(to.Host, to.Secure(r.Secure)) == r.Host {
			return text, to.Target(base) // the origin knows its public name
		}
		return text, ""
	}
	target, within := o.cutPrefix(to.Target(o.Prefix + base))
	switch {
	case !within:
		return text, "" // no public URL leads there
	case to.Host == "" && !strings.HasPrefix(to.Path, "/"):
		return text, target // it is relative, and so right on both sides
	case o.Prefix != "":
		to.Path, _, _ = strings.Cut(target, "?")
	}
	// Without a host before it, a path that begins with "//" would name one.
	if to.Host != "" || strings.HasPrefix(to.Path, "//") {
		to.Scheme, to.Host = o.publicSite(r, to, target == base)
	}
	if to.Host == "" {
		to.Path = "/" + strings.TrimLeft(to.Path, "/")
	}
	return to.String(), target
}

// publicSite returns the scheme and host for a URL that names the origin.
func (o *Origin) publicSite(r *Request, to route.Reference, sameTarget bool) (scheme, host string) {
	secure := to.Secure(r.Secure)
	name, port := route.SplitHost(route.NormalizeHost(to.Host, secure))
	publicName, publicPort := route.SplitHost(r.Host)
	changesScheme := secure != r.Secure && name == publicName && (port == "" || port == publicPort)
	switch {
	case r.Host == "":
		return "", ""
	case changesScheme && (secure || sameTarget):
		// The origin means it, and would answer the other scheme with the same redirect.
		return to.Scheme, to.Host
	case secure && o.URL.Scheme == "http":
		return "https", r.Host
	}
	return r.Scheme(), r.Host
}

// isNamedBy reports whether a URL's host is the origin's. Servers build it from
// the Host that they were sent, or from a name and the port that they listen on.
func (o *Origin) isNamedBy(r *Request, to route.Reference) bool {
	name, port := route.SplitHost(strings.ToLower(to.Host))
	sentName, sentPort := route.SplitHost(strings.ToLower(o.hostFor(r)))
	if name == sentName && port == sentPort {
		return true
	}
	port = cmp.Or(port, defaultPort(cmp.Or(to.Scheme, o.URL.Scheme)))
	listensThere := port == cmp.Or(o.URL.Port(), defaultPort(o.URL.Scheme)) ||
		slices.ContainsFunc(o.Addresses, func(address string) bool { return strings.HasSuffix(address, ":"+port) })
	return listensThere && (name == sentName || o.hasName(func(own string) bool { return own == name }))
}

// hasName reports whether the name in the URL or in an address is wanted.
func (o *Origin) hasName(wanted func(name string) bool) bool {
	holds := func(host string) bool {
		name, _ := route.SplitHost(strings.ToLower(host))
		return wanted(name)
	}
	return holds(o.URL.Host) || slices.ContainsFunc(o.Addresses, holds)
}

func defaultPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

// cutPrefix turns one of the origin's targets or paths into the public one.
func (o *Origin) cutPrefix(target string) (string, bool) {
	rest, found := strings.CutPrefix(target, o.Prefix)
	if !found {
		rest, found = strings.CutPrefix(route.NormalEscapes(target), route.NormalEscapes(o.Prefix))
	}
	if rest == "" || rest[0] == '?' {
		rest = "/" + rest
	}
	return rest, found && rest[0] == '/'
}

// publishCookie rewrites the attributes Domain and Path of a Set-Cookie.
func (o *Origin) publishCookie(r *Request, cookie string) string {
	parts := strings.Split(cookie, ";")
	kept := parts[:1]
	for _, attribute := range parts[1:] {
		name, value, _ := strings.Cut(attribute, "=")
		value = strings.TrimSpace(value)
		switch trimmed := strings.TrimSpace(name); {
		case fields.Same(trimmed, "Path") && o.Prefix != "":
			if path, within := o.cutPrefix(value); within {
				attribute = name + "=" + path
			}
		case fields.Same(trimmed, "Domain") && o.isPrivateDomain(r, value):
			publicName, _ := route.SplitHost(r.Host)
			if publicName == "" || strings.ContainsAny(publicName, "[;,=") {
				continue // it cannot be written, and a cookie without a Domain is the host's own
			}
			attribute = name + "=" + publicName
		}
		kept = append(kept, attribute)
	}
	return strings.Join(kept, ";")
}

// isPrivateDomain reports whether a cookie's domain covers the origin but not the public site.
func (o *Origin) isPrivateDomain(r *Request, domain string) bool {
	domain = strings.ToLower(strings.TrimPrefix(domain, "."))
	covers := func(name string) bool { return name == domain || strings.HasSuffix(name, "."+domain) }
	publicName, _ := route.SplitHost(r.Host)
	return !covers(publicName) && o.hasName(covers)
}

// splitRefresh finds the URL in a value such as `5; url='/next'`.
func splitRefresh(value string) (before, address, after string) {
	address = strings.TrimLeft(value, "0123456789. \t")
	address = strings.TrimLeft(address, ";, \t")
	if name, rest, found := strings.Cut(address, "="); found && fields.Same(strings.TrimSpace(name), "url") {
		address = strings.TrimLeft(rest, " \t")
	}
	if strings.HasPrefix(address, "'") || strings.HasPrefix(address, `"`) {
		quote := address[:1]
		address = address[1:]
		if end := strings.Index(address, quote); end >= 0 {
			address, after = address[:end], address[end:]
		}
	}
	return value[:len(value)-len(address)-len(after)], address, after
}
