package explain

import "github.com/scion-cache/scion-proxy/internal/http/httpcache"

// advice says why a request was no hit, and what would change that, if anything.
type advice struct{ why, change string }

const forceShare = "if the page is the same for everyone, give a rule force_ttl and share_private"

var forHead = advice{"a HEAD that misses is passed on, and stores nothing", "request it with GET: curl -i rather than curl -I"}

var adviceByReason = map[httpcache.Reason]advice{
	httpcache.Method: {"a field such as X-HTTP-Method-Override asks for another method", ""},
	httpcache.Bypass: {
		"the rule says bypass, or some server would read the request as one that another rule matches",
		"change the rule's match or bypass; for an origin that reads requests as they are written, set literal_matching",
	},
	httpcache.Upgrade:      {"the request asks for WebSocket or another protocol", ""},
	httpcache.RequestBody:  {"the GET has a body", ""},
	httpcache.Precondition: {"the request has If-Match or If-Unmodified-Since, which only the origin can judge", ""},
	httpcache.FarRange:     {"the range was far ahead of the fetch", "have the origin send a strong ETag and answer ranges, and leave slice_size on"},

	httpcache.NoStore: {"Cache-Control says no-store", forceShare},
	httpcache.Private: {"the response's Cache-Control says private", forceShare},
	httpcache.Authorization: {
		"the request has Authorization, and the response does not allow sharing",
		"have the origin send Cache-Control: public or, " + forceShare,
	},
	httpcache.SetCookie: {"the response sets a cookie", "if the page is the same for everyone, set set_cookie: strip"},
	httpcache.NoLifetime: {
		"the response states no lifetime, or one of zero and has no ETag or Last-Modified",
		"have the origin send Cache-Control: max-age, or set default_ttl; a stated zero needs a rule's force_ttl, and an error its status_ttl",
	},
	httpcache.Status:  {"a 206 or a 304 is not stored, nor an error that would replace a usable copy", ""},
	httpcache.VaryAll: {"Vary holds *, or something that is no field's name", "have the origin name the fields in Vary"},
	httpcache.Stream:  {"the response is an event stream, or declares trailers", ""},

	httpcache.TooLarge:      {"the body is larger than the cache takes", "raise limits.object_size and capacity, or have the origin send a strong ETag, so that it is stored in slices"},
	httpcache.TooManyTags:   {"the response has too many tags", "raise limits.tags"},
	httpcache.InFlightLimit: {"too many bytes were being fetched at once", "raise limits.bytes_in_flight"},
	httpcache.NotAdmitted:   {"the eviction policy valued what it would replace more; it may be taken when it is asked for again", "raise capacity, or add a disk"},
	httpcache.Purged:        {"it was purged while it was being fetched", ""},
	httpcache.Superseded:    {"a newer response was stored meanwhile", ""},

	httpcache.StaleIfError:  {"the origin answered with an error, so the stale response was served", ""},
	httpcache.OriginDown:    {"the origin could not be reached, or gave no valid answer", "check the origin's address, and the log"},
	httpcache.OriginTimeout: {"the origin did not answer in time", "raise timeouts.response"},
	httpcache.OriginBusy:    {"too many requests were waiting for the origin", "raise limits.origin_connections"},
	httpcache.OnlyIfCached:  {"the request said only-if-cached", ""},
}

func adviceFor(reason httpcache.Reason) advice {
	if known, found := adviceByReason[reason]; found {
		return known
	}
	return advice{why: "see " + reason.String() + " in docs/caching.md"}
}
