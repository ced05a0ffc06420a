package serve

import (
	"bytes"
	"net/http"
)

// A HEAD or a POST can change what later GETs are served. Rules may match by
// method, so it may do so only where they would treat its GET alike.

// asGet returns the request as a GET. It returns nil if that would bypass the
// cache, or would reach the origin with another target or other fields.
func (r *request) asGet() *request {
	sent := *r.Request
	sent.Method = http.MethodGet
	get := new(request)
	get.read(&sent, r.settings)
	if get.resolve() != nil || get.decision.Bypass {
		return nil
	}
	if get.decision.Target != r.decision.Target || get.decision.Rule.Key.Edits != r.decision.Rule.Key.Edits {
		return nil
	}
	return get
}

// mayRenew reports whether a GET or a HEAD may renew or replace the entry that it found.
func mayRenew(x *exchange) bool {
	if x.request.Method == http.MethodGet {
		return true
	}
	get := x.request.asGet()
	return get != nil && bytes.Equal(get.appendKey(nil), x.key)
}
