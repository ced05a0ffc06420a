package route

import (
	"net/url"
	"slices"
	"strings"
)

// Key says which parts of a request tell entries apart.
type Key struct {
	DropQuery []string
	KeepQuery []string
	SortQuery bool
	// Headers are canonical.
	Headers []string
	Cookies []string
	// Edits is the Meaning of the rule's changes to requests.
	Edits string
	// BareRedirects keeps dropped parameters out of redirects. It changes no key.
	BareRedirects bool
}

// AppendKey appends the cache key: "TARGET HOST SCHEME MEANING", then a line
// for each added field. No part can hold the separator that follows it.
func (d *Decision) AppendKey(key []byte, r *Request) []byte {
	key = append(append(key, d.Target...), ' ')
	key = append(append(key, r.Host...), " http"...)
	if r.Secure {
		key = append(key, 's')
	}
	key = append(append(key, ' '), d.Rule.digest...)
	if d.Rule.digest == "" {
		key = d.Route.digests.appendDigest(key, d.Rule.sharedKey)
	}
	for _, name := range d.Rule.Key.Headers {
		for _, value := range r.Header.Values(name) {
			key = AppendField(key, name, value)
		}
	}
	for _, wanted := range d.Rule.Key.Cookies {
		for c := range cookies(r.Header) {
			if glob(wanted, c.name) {
				key = append(append(AppendField(key, "Cookie", c.name), '='), c.value...)
			}
		}
	}
	return key
}

// AppendField adds one line to a key.
func AppendField(key []byte, name, value string) []byte {
	key = append(append(key, '\n'), name...)
	return append(append(key, ": "...), value...)
}

// KeyParts are the parts of a key.
type KeyParts struct {
	Target, Host, Scheme, Meaning string
	// Fields has one added field a line.
	Fields string
}

// SplitKey takes a key apart.
func SplitKey(key string) KeyParts {
	var p KeyParts
	p.Target, key, _ = strings.Cut(key, " ")
	p.Host, key, _ = strings.Cut(key, " ")
	p.Scheme, key, _ = strings.Cut(key, " ")
	p.Meaning, p.Fields, _ = strings.Cut(key, "\n")
	return p
}

func (k *Key) rewrites() bool { return len(k.DropQuery) > 0 || len(k.KeepQuery) > 0 || k.SortQuery }

// rewritePrefix returns how every target that starts with prefix starts once
// it is rewritten. A bare path means that any query may follow, or none.
func (k *Key) rewritePrefix(prefix string) string {
	if !k.rewrites() {
		return prefix
	}
	path, query, _ := strings.Cut(prefix, "?")
	// Whether a parameter stays cannot be told from the beginning of its name.
	if last := strings.LastIndexByte(query, '&') + 1; !strings.Contains(query[last:], "=") {
		query = query[:last]
	}
	rewritten := k.rewrite(path + "?" + query)
	if k.SortQuery && rewritten != path {
		return path + "?"
	}
	return rewritten
}

// rewrite drops and sorts query parameters, leaving each one's bytes alone.
func (k *Key) rewrite(target string) string {
	if !k.rewrites() {
		return target
	}
	path, query, hasQuery := strings.Cut(target, "?")
	if !hasQuery {
		return target
	}
	var kept []string
	for parameter := range strings.SplitSeq(query, "&") {
		if parameter != "" && k.keeps(parameterName(parameter)) {
			kept = append(kept, parameter)
		}
	}
	if len(kept) == 0 {
		return path
	}
	if k.SortQuery {
		// Stable, because the order of one name's values can matter.
		slices.SortStableFunc(kept, func(a, b string) int { return strings.Compare(parameterName(a), parameterName(b)) })
	}
	return path + "?" + strings.Join(kept, "&")
}

func (k *Key) keeps(name string) bool {
	return !globAny(k.DropQuery, name) && (len(k.KeepQuery) == 0 || globAny(k.KeepQuery, name))
}

func parameterName(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		return decoded
	}
	return name
}
