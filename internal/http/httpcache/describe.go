package httpcache

import (
	"math"
	"net/http"
	"strings"
	"time"
)

// Response is an origin's answer, without its hop-by-hop fields.
type Response struct {
	Status int
	Header http.Header
	// Sent and Arrived bracket the round trip.
	Sent, Arrived time.Time
}

// Description is all that is kept of a response beside its body.
type Description struct {
	Facts   Facts
	Head    Head
	Variant Variant
}

// Facts are what a response says about its own reuse. The operator's
// Overrides are applied at each use, so changing them needs no refetch.
type Facts struct {
	// Born is when the age was zero, and Arrived when the response came, in Unix nanoseconds.
	Born, Arrived int64
	// Lifetime is the explicit one, or the heuristic one before its cap.
	Lifetime time.Duration
	// WhileRevalidate and IfError are the stale windows in seconds, or -1.
	WhileRevalidate, IfError int32
	Status                   uint16
	Flags                    Flags
}

// Flags are the yes-or-no facts. Snapshots hold their values: only append.
type Flags uint16

const (
	flagExplicit Flags = 1 << iota
	flagHeuristic
	flagCacheableByDefault
	flagNoCache
	flagNeverStale
	flagImmutable
	flagValidator
	flagNoStore
	flagPrivate
	flagAuthorized
	flagSetsCookie
	flagReplaysCookie
	flagPublic
)

func (f *Facts) has(flags Flags) bool { return f.Flags&flags != 0 }

func (f *Facts) mark(flag Flags, on bool) {
	if on {
		f.Flags |= flag
	}
}

// HasValidator reports whether the response can be revalidated.
func (f *Facts) HasValidator() bool { return f.has(flagValidator) }

// ForbidsStale reports whether the origin ruled out every stale use (RFC 9111 §4.2.4).
func (f *Facts) ForbidsStale() bool { return f.has(flagNeverStale | flagNoCache) }

// HasExplicitLifetime reports whether the origin stated a lifetime.
func (f *Facts) HasExplicitLifetime() bool { return f.has(flagExplicit) }

// IsPublic reports whether the origin said that anyone may have the response.
func (f *Facts) IsPublic() bool { return f.has(flagPublic) }

// Age is the response's age at now, in Unix nanoseconds (RFC 9111 §4.2.3).
func (f *Facts) Age(now int64) time.Duration { return time.Duration(max(now-f.Born, 0)) }

// AgeSeconds is the value of the Age field.
func (f *Facts) AgeSeconds(now int64) int64 {
	return min(int64(f.Age(now)/time.Second), int64(maxSeconds))
}

// Describe decides whether a response to a GET may be stored (RFC 9111 §3),
// and if so says what to keep. A response that would be stale from the start
// is refused with its facts. Describe gives the response a Date if it has none.
func Describe(request Header, r Response, o *Overrides) (Description, Reason) {
	c, targeted := parseTargeted(r.Header["Cdn-Cache-Control"])
	if !targeted {
		c = parseControl(r.Header["Cache-Control"])
	}
	facts := readFacts(r, &c, targeted)
	StampDate(r.Header, r.Arrived)
	sharedWithAuthorization := c.public || c.mustRevalidate || c.sMaxAge != absent
	facts.mark(flagAuthorized, len(request.Values("Authorization")) > 0 && !sharedWithAuthorization)
	facts.mark(flagReplaysCookie, facts.has(flagSetsCookie) && o.SetCookie == StoreCookies)

	understood := http.StatusText(r.Status) != ""
	if r.Status < 200 || r.Status == http.StatusPartialContent || r.Status == http.StatusNotModified || c.mustUnderstand && !understood {
		return Description{}, Status
	}
	terms, refusal := facts.Terms(o)
	if refusal != None {
		return Description{}, refusal
	}
	invitesStale := !terms.MustRevalidate && (terms.WhileRevalidate > 0 || terms.IfError > 0)
	if terms.Lifetime == 0 && !facts.HasValidator() && !invitesStale {
		return Description{Facts: facts}, NoLifetime
	}
	if IsEventStream(r.Header) {
		return Description{}, Stream
	}
	variant, reusable := newVariant(r.Header, request)
	if !reusable {
		return Description{}, VaryAll
	}
	if o.SetCookie != StoreCookies {
		c.withheld = append(c.withheld, "Set-Cookie")
	}
	return Description{Facts: facts, Head: encodeHead(r.Header, c.withheld), Variant: variant}, None
}

func readFacts(r Response, c *control, targeted bool) Facts {
	date, dated := parseDate(r.Header.Get("Date"), r.Arrived)
	if !dated {
		date = r.Arrived
	}
	firstAge, _ := cutMember(r.Header.Get("Age"))
	age, _ := parseSeconds(firstAge)
	initialAge := max(span(date, r.Arrived), age.duration()+span(r.Sent, r.Arrived))

	f := Facts{
		Born:            r.Arrived.UnixNano() - int64(initialAge),
		Arrived:         r.Arrived.UnixNano(),
		WhileRevalidate: int32(min(c.whileRevalidate, math.MaxInt32)),
		IfError:         int32(min(c.ifError, math.MaxInt32)),
		Status:          uint16(r.Status),
	}
	f.mark(flagCacheableByDefault, c.public || cacheableByDefault(r.Status))
	f.mark(flagPublic, c.public)
	f.mark(flagNoCache, c.noCache)
	f.mark(flagNeverStale, c.mustRevalidate || c.proxyRevalidate || c.sMaxAge != absent)
	f.mark(flagImmutable, c.immutable)
	f.mark(flagValidator, r.Header.Get("Etag") != "" || r.Header.Get("Last-Modified") != "")
	f.mark(flagNoStore, c.noStore && !c.mustUnderstand)
	f.mark(flagPrivate, c.private)
	f.mark(flagSetsCookie, len(r.Header["Set-Cookie"]) > 0)

	switch expires := r.Header["Expires"]; {
	case c.sMaxAge != absent:
		f.Lifetime, f.Flags = c.sMaxAge.duration(), f.Flags|flagExplicit
	case c.maxAge != absent:
		f.Lifetime, f.Flags = c.maxAge.duration(), f.Flags|flagExplicit
	case len(expires) > 0 && !targeted:
		f.Flags |= flagExplicit
		if end, ok := parseDateField(expires, r.Arrived); ok {
			f.Lifetime = span(date, end)
		}
	case f.has(flagCacheableByDefault):
		if modified, ok := parseDate(r.Header.Get("Last-Modified"), r.Arrived); ok {
			f.Lifetime, f.Flags = span(modified, date)/10, f.Flags|flagHeuristic
		}
	}
	return f
}

// cacheableByDefault lists the statuses of RFC 9110 §15.1.
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// StampDate sets Date once, on arrival, where the origin sent none (RFC 9110 §6.6.1).
func StampDate(h http.Header, arrived time.Time) {
	if len(h["Date"]) == 0 {
		h["Date"] = []string{arrived.UTC().Format(http.TimeFormat)}
	}
}

// IsEventStream reports whether a response is a stream with no natural end.
func IsEventStream(h http.Header) bool {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	mediaType = trimSpace(mediaType)
	return strings.EqualFold(mediaType, "text/event-stream") || strings.EqualFold(mediaType, "multipart/x-mixed-replace")
}
