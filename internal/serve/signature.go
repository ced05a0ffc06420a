package serve

import (
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
)

// signsCacheFields reports whether a request's signature may cover a field that
// a fetch would remove or rewrite. The origin would refuse such a fetch.
func signsCacheFields(client *forward.Request, target string) bool {
	signature := signatureOf(client, target)
	if signature == "" {
		return false
	}
	// Some schemes, such as Azure's, sign these without listing them.
	for _, name := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since"} {
		if len(client.Sent(name)) > 0 {
			return true
		}
	}
	rewritten := !slices.Equal(client.Sent("Accept-Encoding"), client.Values("Accept-Encoding"))
	return rewritten && strings.Contains(strings.ToLower(signature), "accept-encoding")
}

// signatureOf returns the text that would list the signed fields, or "" if the
// request bears no signature.
func signatureOf(client *forward.Request, target string) string {
	signature := strings.Join(client.Sent("Signature-Input"), "") + strings.Join(client.Sent("Signature"), "")
	for _, credentials := range client.Sent("Authorization") {
		// These schemes carry a secret, which covers nothing.
		if scheme, _, _ := strings.Cut(credentials, " "); !fields.OneOf(scheme, "Basic", "Bearer") {
			signature += credentials
		}
	}
	// A presigned URL of S3 or Google Cloud Storage covers only what it lists.
	_, query, _ := strings.Cut(target, "?")
	if _, list, presigned := strings.Cut(query, "-SignedHeaders="); presigned {
		if list, _, _ = strings.Cut(list, "&"); list != "host" {
			signature += list
		}
	}
	return signature
}
