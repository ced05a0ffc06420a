package httpcache

import (
	"net/http"
	"time"
)

// CookieMode says what happens to a response that sets a cookie.
type CookieMode uint8

const (
	PassCookies CookieMode = iota
	StripCookies
	StoreCookies
)

// Overrides are the operator's say over one request. Nil leaves a value to the response.
type Overrides struct {
	DefaultTTL, MaxHeuristicTTL, MinTTL time.Duration
	ForceTTL, MaxTTL                    *time.Duration
	StatusTTL                           map[int]time.Duration
	WhileRevalidate, IfError            *time.Duration
	IfDown                              time.Duration
	SharePrivate                        bool
	SetCookie                           CookieMode
	// IfDownByRule says that a rule states IfDown, rather than the default for all.
	IfDownByRule bool
	// StrictSMaxAge lets s-maxage cancel even the windows that are stated outright.
	StrictSMaxAge bool
	// Compress makes text recodable.
	Compress bool
	// AgeFromDate counts the time since Date as age (RFC 9111 §4.2.3).
	AgeFromDate bool
}

// Terms say at which ages a stored response may be served. The three stale
// windows begin where the lifetime ends.
type Terms struct {
	Lifetime                         time.Duration
	WhileRevalidate, IfError, IfDown time.Duration
	// MustRevalidate forbids every stale use outside those windows.
	MustRevalidate bool
}

// Terms applies the operator's overrides, or gives the reason why the
// response may not be shared under them.
func (f *Facts) Terms(o *Overrides) (Terms, Reason) {
	lifetime, forced := o.forcedTTL(int(f.Status))
	if refusal := f.refusal(o, forced); refusal != None {
		return Terms{}, refusal
	}
	var t Terms
	neverStale := f.has(flagNeverStale) || f.has(flagSMaxAge) && o.StrictSMaxAge
	switch {
	case forced:
		t.Lifetime = lifetime
	case f.has(flagNoCache) && f.has(flagExplicit|flagCacheableByDefault):
		neverStale = true
	case f.has(flagExplicit):
		t.Lifetime = f.Lifetime
	case f.has(flagHeuristic):
		t.Lifetime = min(f.Lifetime, o.MaxHeuristicTTL)
	case f.has(flagCacheableByDefault) && (o.DefaultTTL > 0 || o.MinTTL > 0):
		t.Lifetime = o.DefaultTTL
	default:
		return Terms{}, NoLifetime
	}
	if o.MinTTL > t.Lifetime && !forced && !f.has(flagNoCache) && cacheableByDefault(int(f.Status)) {
		t.Lifetime, forced = o.MinTTL, true
	}
	if o.MaxTTL != nil {
		t.Lifetime = min(t.Lifetime, *o.MaxTTL)
	}
	if forced && t.Lifetime > 0 {
		// The operator counts from the fetch, whatever the origin's clock says.
		t.Lifetime += time.Duration(f.Arrived - f.Born)
	}
	t.MustRevalidate = neverStale || f.has(flagSMaxAge)
	if neverStale {
		return t, None
	}

	t.WhileRevalidate = window(f.WhileRevalidate, o.WhileRevalidate)
	t.IfError = window(f.IfError, o.IfError)
	switch {
	case f.IfError >= 0 && o.IfError == nil:
		// The origin has said how stale is too stale (RFC 5861 §4).
		t.IfDown = t.IfError
	case f.has(flagSMaxAge) && !o.IfDownByRule:
		// Beside s-maxage, only a window that is stated outright holds.
		t.IfDown = t.IfError
	default:
		t.IfDown = max(o.IfDown, t.IfError)
	}
	return t, None
}

func (o *Overrides) forcedTTL(status int) (time.Duration, bool) {
	if ttl, ok := o.StatusTTL[status]; ok {
		return ttl, true
	}
	if o.ForceTTL != nil && cacheableByDefault(status) {
		return *o.ForceTTL, true
	}
	return 0, false
}

func (f *Facts) refusal(o *Overrides, forced bool) Reason {
	if !forced || !o.SharePrivate {
		switch {
		case f.has(flagNoStore):
			return NoStore
		case f.has(flagPrivate):
			return Private
		case f.has(flagAuthorized):
			return Authorization
		}
	}
	if f.has(flagSetsCookie) && o.SetCookie == PassCookies || f.has(flagReplaysCookie) && o.SetCookie != StoreCookies {
		return SetCookie
	}
	return None
}

func window(fromResponse int32, fromOperator *time.Duration) time.Duration {
	if fromOperator != nil {
		return *fromOperator
	}
	return seconds(max(fromResponse, 0)).duration()
}

// LastUse is the age from which only a revalidation makes the response usable.
func (t Terms) LastUse() time.Duration {
	return t.Lifetime + max(t.WhileRevalidate, t.IfError, t.IfDown)
}

// IsServerFault lists the statuses that stale-if-error covers (RFC 5861 §4).
func IsServerFault(status int) bool {
	return status == http.StatusInternalServerError || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

// IsPassingFault reports whether a status is about the origin's state or this
// one request, such as its oversized cookie, rather than the resource.
func IsPassingFault(status int) bool {
	switch status {
	case http.StatusBadRequest, http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge:
		return true
	}
	return status >= http.StatusInternalServerError
}
