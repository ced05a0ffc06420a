package proxy

import (
	"errors"
	"net/http"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// Explanation says what a Config does with one request.
type Explanation struct {
	// Route and Rule are names or places in the Config. Rule is empty if none matched.
	Route, Rule string
	// Origin is the origin's name, and OriginURL what it is asked for.
	Origin, OriginURL string
	// Key is the URL as the cache knows it, followed by any added fields.
	Key string
	// Bypass means that the request never involves the cache.
	Bypass bool
}

// Explain says which route, rule and key a request gets, or why the proxy would
// refuse it. It uses no network.
func Explain(config Config, in *http.Request) (Explanation, error) {
	s, err := compile(config)
	if err != nil {
		return Explanation{}, err
	}
	var r request
	r.read(in)
	r.Secure = r.Secure || in.URL.Scheme == "https"
	if refused := r.resolve(s, newName()); refused != nil {
		return Explanation{}, errors.New(refused.text)
	}
	o, key := r.origin(), route.SplitKey(string(r.appendKey(nil)))
	e := Explanation{
		Route: r.decision.Route.Name, Rule: r.decision.Rule.Name, Origin: o.name,
		OriginURL: o.config.URL.Scheme + "://" + o.config.URL.Host + o.site.Prefix + key.Target,
		Key:       key.Scheme + "://" + key.Host + key.Target,
		Bypass:    r.passReason() != httpcache.None,
	}
	for field := range strings.Lines(key.Fields) {
		e.Key += " [" + strings.TrimSuffix(field, "\n") + "]"
	}
	return e, nil
}
