package serve

import (
	"errors"
	"net/http"
	"os"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// refusal is an error response of the proxy's own.
type refusal struct {
	status int
	reason httpcache.Reason
	text   string
}

// For requests that the origin is not sent, or not whole.
var (
	refuseTarget  = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the request's target or host is malformed"}
	refuseClimb   = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the path must not hold .. segments"}
	refuseLongURL = &refusal{http.StatusRequestURITooLong, httpcache.BadRequest, "the URL is too long"}
	refuseHeaders = &refusal{http.StatusRequestHeaderFieldsTooLarge, httpcache.BadRequest, "the headers are too large"}
	refuseConnect = &refusal{http.StatusMethodNotAllowed, httpcache.BadRequest, "this is not a forward proxy"}
	refuseLoop    = &refusal{http.StatusLoopDetected, httpcache.Loop, "the request has already passed through this proxy"}
	refuseRoute   = &refusal{http.StatusNotFound, httpcache.NoRoute, "no route matches this host and path"}
	refuseMiss    = &refusal{http.StatusGatewayTimeout, httpcache.OnlyIfCached, "the response is not in the cache"}
	refuseLastHop = &refusal{http.StatusNotImplemented, httpcache.BadRequest, "Max-Forwards ends here, and the proxy answers nothing itself"}
	refuseUpload  = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the request's body broke off or is malformed"}
	refuseStalled = &refusal{http.StatusRequestTimeout, httpcache.BadRequest, "the request's body stalled"}
)

// For an origin that gave no response.
var (
	refuseDown    = &refusal{http.StatusBadGateway, httpcache.OriginDown, "the origin could not be reached, or gave no valid answer"}
	refuseStale   = &refusal{http.StatusGatewayTimeout, httpcache.OriginDown, "the origin could not be reached to revalidate the response"}
	refuseTimeout = &refusal{http.StatusGatewayTimeout, httpcache.OriginTimeout, "the origin did not answer in time"}
	refuseBusy    = &refusal{http.StatusServiceUnavailable, httpcache.OriginBusy, "too many requests are waiting for the origin"}
)

// refusalFor explains the failure of a request to the origin. forbidsStale says
// that a stored response could have answered, had it allowed stale use.
func refusalFor(err error, forbidsStale bool) *refusal {
	switch {
	case errors.Is(err, upstream.ErrRequestBody) && errors.Is(err, os.ErrDeadlineExceeded):
		return refuseStalled
	case errors.Is(err, upstream.ErrRequestBody):
		return refuseUpload
	case errors.Is(err, upstream.ErrBusy):
		return refuseBusy
	case errors.Is(err, upstream.ErrTimeout):
		return refuseTimeout
	case forbidsStale:
		return refuseStale
	}
	return refuseDown
}
