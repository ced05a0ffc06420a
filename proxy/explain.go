package proxy

import (
	"net/http"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/serve"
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
	request := nethttp.Read(in)
	request.Secure = request.Secure || in.URL.Scheme == "https"
	routing, err := serve.Route(s.forRequests(newName()), request)
	if err != nil {
		return Explanation{}, err
	}
	o, key := s.origins[routing.Route.Origin], route.SplitKey(routing.Key)
	e := Explanation{
		Route: routing.Route.Name, Rule: routing.Rule.Name, Origin: o.name,
		OriginURL: o.config.URL.Scheme + "://" + o.config.URL.Host + o.site.Prefix + key.Target,
		Key:       key.Scheme + "://" + key.Host + key.Target,
		Bypass:    routing.PassReason != httpcache.None,
	}
	for field := range strings.Lines(key.Fields) {
		e.Key += " [" + strings.TrimSuffix(field, "\n") + "]"
	}
	return e, nil
}
