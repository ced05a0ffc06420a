package forward

import "slices"

// forwardingPrefix begins the names of a family of forwarding fields.
const forwardingPrefix = "X-Forwarded-"

var (
	// addressFields say who the visitor is, beside X-Forwarded-For.
	addressFields = []string{"Forwarded", "X-Real-Ip", "X-Client-Ip", "Client-Ip", "True-Client-Ip"}

	// urlFields can change which URL an origin thinks it serves, beside the host
	// and the scheme. Keys hold them in this order and spelling.
	urlFields = []string{
		"X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Path", "X-Forwarded-Uri", "X-Forwarded-Scheme",
		"X-Forwarded-Protocol", "X-Forwarded-Ssl", "X-Forwarded-Server", "X-Host", "X-Original-Host",
		"X-Original-Url", "X-Original-Uri", "X-Rewrite-Url", "X-Url-Scheme", "Front-End-Https",
	}

	// hopByHop belong to one connection (RFC 9110 §7.6.1).
	hopByHop = []string{
		"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
	}

	// interpreted are the fields that the proxy answers, replaces or frames a
	// body by. Under another spelling, only the origin would act on them.
	interpreted = []string{
		"Accept-Encoding", "Cache-Control", "Cdn-Loop", "Content-Length", "Max-Forwards",
		"If-Match", "If-Modified-Since", "If-None-Match", "If-Range", "If-Unmodified-Since",
	}

	methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}
)

// ForwardingNames lists the forwarding fields. Every other name that begins with
// X-Forwarded- is one too.
func ForwardingNames() []string { return slices.Concat(addressFields, urlFields) }

// IsForwarding reports whether only a trusted proxy may send the field.
func IsForwarding(name string) bool {
	if len(name) >= len(forwardingPrefix) && alike(name[:len(forwardingPrefix)], forwardingPrefix) {
		return true
	}
	return isOneOf(name, addressFields) || isOneOf(name, urlFields)
}

// alike reports whether some origin takes two names for one. CGI, WSGI and Rack
// turn "-" into "_", PHP does the same to ".", and lighttpd to all punctuation.
func alike(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && fold(a[i]) != fold(b[i]) {
			return false
		}
	}
	return true
}

func fold(c byte) byte {
	switch {
	case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
		return c
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	}
	return '-'
}

func isOneOf(name string, names []string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return alike(name, other) })
}

// isRespelled reports whether a name has other punctuation than hyphens.
func isRespelled(name string) bool {
	for i := range len(name) {
		if name[i] != '-' && fold(name[i]) == '-' {
			return true
		}
	}
	return false
}
