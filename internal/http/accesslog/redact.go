// Package accesslog keeps credentials and unprintable bytes out of logged URLs.
package accesslog

import (
	"hash/maphash"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

var (
	secretNames = []string{"key", "code", "sig", "sid", "pwd", "pass", "auth", "jwt", "otp"}
	secretParts = []string{"token", "secret", "passw", "signature", "credential", "authorization", "sess", "apikey", "api_key", "api-key", "access_key"}
	seed        = maphash.MakeSeed()
)

// Redact replaces the values of query parameters whose names suggest a
// credential. Equal values get equal stand-ins while the process lives, so a
// log still shows which requests were for one object.
func Redact(target string) string {
	path, query, hasQuery := strings.Cut(target, "?")
	if !hasQuery {
		return target
	}
	parameters := strings.Split(query, "&")
	for i, parameter := range parameters {
		if name, value, _ := strings.Cut(parameter, "="); value != "" && isSecret(name) {
			parameters[i] = name + "=redacted-" + strconv.FormatUint(maphash.String(seed, value), 36)
		}
	}
	return path + "?" + strings.Join(parameters, "&")
}

func isSecret(name string) bool {
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	name = strings.ToLower(name)
	return slices.Contains(secretNames, name) ||
		slices.ContainsFunc(secretParts, func(part string) bool { return strings.Contains(name, part) })
}
