package proxy

import (
	"context"
	"hash/maphash"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// peer is the other end of a client's connection.
type peer struct {
	// address is not valid for a connection that is not IP.
	address netip.Addr
	// stripe is the same for all of a connection's requests.
	stripe int
}

var stripeSeed = maphash.MakeSeed()

func newPeer(remote string) peer {
	address, _ := netip.ParseAddrPort(remote)
	return peer{address.Addr().Unmap().WithZone(""), int(maphash.String(stripeSeed, remote) % store.Stripes)}
}

func (p peer) within(prefixes []netip.Prefix) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool { return prefix.Contains(p.address) })
}

func (p peer) String() string {
	if !p.address.IsValid() {
		return "unknown"
	}
	return p.address.String()
}

// urlFields are the forwarding fields that can change which URL an origin
// thinks it serves, beside the host and the scheme.
var urlFields = []string{
	"X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Path", "X-Forwarded-Uri", "X-Forwarded-Scheme",
	"X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Forwarded-Server", "X-Host", "X-Original-Host",
	"X-Original-Url", "X-Original-Uri", "X-Rewrite-Url", "X-Url-Scheme", "Front-End-Https",
}

// isForwarding reports whether only a trusted proxy may send the field.
func isForwarding(name string) bool {
	if name == "" || !strings.ContainsRune("CFTX", rune(name[0])) {
		return false
	}
	// CGI gives the origin both spellings under one name.
	if strings.IndexByte(name, '_') >= 0 {
		name = http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-"))
	}
	switch name {
	case "Forwarded", "X-Real-Ip", "X-Client-Ip", "Client-Ip", "True-Client-Ip":
		return true
	}
	return strings.HasPrefix(name, "X-Forwarded-") || slices.Contains(urlFields, name)
}

// Values returns a field as the origin gets it when the cache asks on the
// client's behalf. Keys and variants are made of these values, so they cannot
// differ from what the origin saw.
func (r *request) Values(name string) []string {
	switch name {
	case "Accept-Encoding":
		return httpcache.NormalizeEncodings(r.fields.Values(name))
	case "Host", "X-Forwarded-Host":
		return []string{r.Host}
	case "X-Forwarded-Proto":
		return []string{r.scheme()}
	case "X-Forwarded-For":
		if earlier := r.fields.Values(name); r.trusted && len(earlier) > 0 {
			return []string{strings.Join(earlier, ", ") + ", " + r.peer.String()}
		}
		return []string{r.peer.String()}
	}
	lines := r.fields.Values(name)
	if len(lines) > 0 && (httpcache.IsHopByHop(name) || isForwarding(name) && (!r.trusted || strings.Contains(name, "_"))) {
		return nil
	}
	return lines
}

func (r *request) scheme() string {
	if r.Secure {
		return "https"
	}
	return "http"
}

// believeForwarding takes the host and scheme from a trusted proxy. Of a list,
// only the last member is that proxy's own word.
func (r *request) believeForwarding() {
	for host := range httpcache.Members(r.fields.Values("X-Forwarded-Host")) {
		r.Host = host
	}
	for scheme := range httpcache.Members(r.fields.Values("X-Forwarded-Proto")) {
		r.Secure = strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "wss")
	}
}

func (r *request) appendForwardedURL(key []byte) []byte {
	for _, name := range urlFields {
		for _, value := range r.fields.Values(name) {
			key = route.AppendField(key, name, value)
		}
	}
	for element := range httpcache.Members(r.fields.Values("Forwarded")) {
		for pair := range strings.SplitSeq(element, ";") {
			if name, _, _ := strings.Cut(strings.TrimSpace(pair), "="); !strings.EqualFold(name, "for") && !strings.EqualFold(name, "by") {
				key = route.AppendField(key, "Forwarded", pair)
			}
		}
	}
	return key
}

// passedThrough reports whether the request bears the mark of the proxy with this name.
func (r *request) passedThrough(name string) bool {
	marks := func(line string) bool { return strings.Contains(line, name) }
	return slices.ContainsFunc(r.fields.Values("Cdn-Loop"), marks) || slices.ContainsFunc(r.fields.Values("Via"), marks)
}

// outbound builds the origin's request, without a body. The caller may replace
// its fields, but not change their lines in place.
func (x *exchange) outbound(ctx context.Context, method string) *http.Request {
	header := make(http.Header, len(x.in.Header)+5)
	for name := range x.in.Header {
		if lines := x.Values(name); len(lines) > 0 && name != "Host" {
			header[name] = lines
		}
	}
	for _, name := range [...]string{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		header[name] = x.Values(name)
	}
	header["Cdn-Loop"] = append(slices.Clip(header["Cdn-Loop"]), x.proxy.name)
	if x.settings.sendVia {
		header["Via"] = append(slices.Clip(header["Via"]), strings.TrimPrefix(x.in.Proto, "HTTP/")+" "+x.proxy.name)
	}

	o := x.origin()
	host, target := o.config.URL.Host, x.decision.Target
	if o.preserveHost && x.Host != "" {
		host = x.Host
	}
	if target != "*" {
		target = o.prefix + target
	}
	return (&http.Request{Method: method, Host: host, URL: &url.URL{Opaque: target}, Header: header}).WithContext(ctx)
}
