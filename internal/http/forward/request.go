// Package forward knows how a request looks to the origin, and how the origin's
// words about itself must look to the client. Keys, rules and variants read a
// request through it, so they cannot differ from what the origin is sent.
package forward

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// Client is what a transport knows of a request's sender and fields.
type Client struct {
	// Peer is the other end of the connection. It is not valid if that is not IP.
	Peer netip.Addr
	TLS  bool
	// Host is the request's own, from its target or its Host field.
	Host string
	// Fields are as they were sent. A Host among them is ignored.
	Fields fields.List
}

// Request is a client's request as the origin will see it. It may be copied,
// and shares the Client's strings and list.
type Request struct {
	// Host and Secure name the public site. Host is in the form that
	// route.NormalizeHost gives, and may still be malformed.
	Host   string
	Secure bool
	// Edits are set once the route and the rule are known. To keys and variants
	// an edited field is absent, as it is the same for every request of a key.
	Edits edit.Chain

	fields fields.List
	// present has the nameBit of each field. Most names that a hit asks for are absent.
	present uint64
	peer    netip.Addr
	// trust is nil unless the peer is a trusted proxy.
	trust *Trust
	// forwardedHost is the X-Forwarded-Host that the origin gets.
	forwardedHost string
}

// Read makes r the client's request, and decides how much of it to believe.
func (r *Request) Read(c Client, trust *Trust) {
	*r = Request{}
	r.Secure, r.fields, r.peer = c.TLS, c.Fields, c.Peer
	for i := range c.Fields {
		r.present |= nameBit(c.Fields[i].Name)
	}
	claimedHost := ""
	if trust.covers(c.Peer) {
		r.trust = trust
		if scheme := lastMember(r.Sent("X-Forwarded-Proto")); scheme != "" {
			r.Secure = fields.OneOf(scheme, "https", "wss")
		}
		claimedHost = lastMember(r.Sent("X-Forwarded-Host"))
	}
	r.Host = route.NormalizeHost(c.Host, r.Secure)
	r.forwardedHost = r.Host
	if claimedHost != "" {
		r.forwardedHost = route.NormalizeHost(claimedHost, r.Secure)
		if trust.ForwardedHost {
			r.Host = r.forwardedHost
		}
	}
}

// Scheme is that of the public site.
func (r *Request) Scheme() string {
	if r.Secure {
		return "https"
	}
	return "http"
}

// Values returns a field as the origin gets it when the cache asks on the
// client's behalf. A line under another spelling of the name is included in the
// form of route.Respelled. The result must not be changed.
func (r *Request) Values(name string) []string {
	switch {
	case (r.present|added)&nameBit(name) == 0:
		return nil
	case fields.Same(name, "Accept-Encoding"):
		return httpcache.NormalizeEncodings(r.Sent(name))
	case fields.Same(name, "Host"):
		return []string{r.Host}
	case fields.Same(name, "X-Forwarded-Host"):
		return []string{r.forwardedHost}
	case fields.Same(name, "X-Forwarded-Proto"):
		return []string{r.Scheme()}
	case fields.Same(name, "X-Forwarded-For"):
		return []string{r.forwardedFor()}
	}
	return r.Sent(name)
}

// Sent is Values without what the proxy adds or normalises: the client's own
// lines, unless they are withheld from the origin.
func (r *Request) Sent(name string) []string {
	if r.present&nameBit(name) == 0 {
		return nil
	}
	var lines []string
	for i := range r.fields {
		switch f := &r.fields[i]; {
		case !alike(f.Name, name) || r.withholds(f.Name):
		case !fields.Same(f.Name, name):
			lines = append(lines, route.Respelled(f.Name, f.Value))
		case lines == nil:
			lines = r.fields[i : i+1].Values(name) // which allocates nothing
		default:
			lines = append(lines, f.Value)
		}
	}
	return lines
}

// added has the nameBit of each field that Values has, whatever the client sent.
var added = nameBit("Host") | nameBit("X-Forwarded-Host") | nameBit("X-Forwarded-Proto") | nameBit("X-Forwarded-For")

// nameBit is the same for names that are alike, and seldom for others.
func nameBit(name string) uint64 {
	if name == "" {
		return 1
	}
	return 1 << ((uint(len(name))*7 + uint(fold(name[0]))) % 64)
}

// withholds reports whether a field of the client's is kept from the origin.
func (r *Request) withholds(name string) bool {
	if isOneOf(name, hopByHop) {
		return true
	}
	if IsForwarding(name) && (!r.trust.believes(name) || isRespelled(name)) {
		return true
	}
	if isRespelled(name) && isOneOf(name, interpreted) {
		return true
	}
	for change := range r.Edits.All {
		if alike(name, change.Name) {
			return true
		}
	}
	for listed := range httpcache.Members(r.fields.Values("Connection")) {
		if fields.Same(listed, name) {
			return true
		}
	}
	return false
}

// OverridesMethod reports whether the origin may take the request for another
// method. Its answer, such as a HEAD's empty body, must not be stored.
func (r *Request) OverridesMethod() bool {
	return slices.ContainsFunc(r.fields, func(f fields.Field) bool { return isOneOf(f.Name, methodOverrides) })
}

// PassedThrough reports whether the request bears the mark of the proxy with this name.
func (r *Request) PassedThrough(proxy string) bool {
	for _, f := range r.fields {
		if fields.OneOf(f.Name, "Cdn-Loop", "Via") && strings.Contains(f.Value, proxy) {
			return true
		}
	}
	return false
}

// AppendKey adds to a cache key what a trusted proxy says about the URL.
func (r *Request) AppendKey(key []byte) []byte {
	if r.trust == nil {
		return key
	}
	if r.forwardedHost != r.Host {
		key = route.AppendField(key, "X-Forwarded-Host", r.forwardedHost)
	}
	for _, name := range urlFields {
		for _, value := range r.Sent(name) {
			key = route.AppendField(key, name, value)
		}
	}
	for element := range httpcache.Members(r.Sent("Forwarded")) {
		for pair := range strings.SplitSeq(element, ";") {
			name, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			// An origin that ignores quotes would find a further element after a comma.
			if !fields.OneOf(name, "for", "by") || strings.Contains(value, ",") {
				key = route.AppendField(key, "Forwarded", pair)
			}
		}
	}
	return key
}

// Hop describes the step from the proxy to the origin.
type Hop struct {
	// Proxy is the name that PassedThrough looks for.
	Proxy string
	// Via is the client's version of HTTP, such as "1.1". Empty sends no Via.
	Via string
	// OwnEncodings leaves Accept-Encoding as the client wrote it, for a request
	// that does not involve the cache.
	OwnEncodings bool
	// Echoed keeps secrets out of a request that the origin will send back.
	Echoed bool
}

// AppendFields appends the fields of the origin's request, except Host: the
// client's in their order and spelling, and then the proxy's.
func (r *Request) AppendFields(dst fields.List, hop Hop) fields.List {
	encodingsDone := false
	for _, f := range r.fields {
		switch {
		case r.withholds(f.Name) || fields.OneOf(f.Name, "Host", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"):
		case hop.OwnEncodings || !fields.Same(f.Name, "Accept-Encoding"):
			dst = append(dst, f)
		case !encodingsDone:
			dst.Add(f.Name, r.Values(f.Name)[0])
			encodingsDone = true
		}
	}
	dst.Add("X-Forwarded-For", r.forwardedFor())
	dst.Add("X-Forwarded-Host", r.forwardedHost)
	dst.Add("X-Forwarded-Proto", r.Scheme())
	dst.Add("Cdn-Loop", hop.Proxy)
	if hop.Via != "" {
		dst.Add("Via", hop.Via+" "+hop.Proxy)
	}
	r.Edits.ApplyToRequest(&dst, !hop.Echoed)
	return dst
}

func (r *Request) forwardedFor() string {
	if earlier := r.Sent("X-Forwarded-For"); len(earlier) > 0 {
		return strings.Join(earlier, ", ") + ", " + addressText(r.peer)
	}
	return addressText(r.peer)
}
