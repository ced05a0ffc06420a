package httpcache

import (
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Response is an origin's answer, without its hop-by-hop fields.
type Response struct {
	Status int
	Fields fields.List
	// Sent and Arrived bracket the round trip, in the cache's time.
	Sent, Arrived time.Time
}

func (r Response) statedAge() time.Duration {
	first, _ := cutMember(r.Fields.Get("Age"))
	age, _ := parseSeconds(first)
	return age.duration()
}

// clockTolerance is the largest difference between clocks that is no news.
const clockTolerance = 30 * time.Second

// ClockError returns how far the origin's clock is ahead of wall, the system's
// time of the response's arrival. It is negative for a clock that is behind, and
// zero if the difference is small, or the response's age and round trip explain it.
func (r Response) ClockError(wall time.Time) time.Duration {
	date, dated := parseDate(r.Fields.Get("Date"), wall)
	ahead := span(wall, date)
	behind := span(date, wall) - r.statedAge() - span(r.Sent, r.Arrived)
	switch {
	case dated && ahead > clockTolerance:
		return ahead.Round(time.Second)
	case dated && behind > clockTolerance:
		return -behind.Round(time.Second)
	}
	return 0
}

// Description is all that is kept of a response beside its body.
type Description struct {
	Facts Facts
	// Head leaves out Age and Content-Length, because each answer works out its own.
	Head    fields.Block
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
	flagSMaxAge
	flagSliced
	flagRecodable
)

func (f *Facts) has(flags Flags) bool { return f.Flags&flags != 0 }

func (f *Facts) mark(flag Flags, on bool) {
	if on {
		f.Flags |= flag
	}
}

// HasValidator reports whether the response can be revalidated.
func (f *Facts) HasValidator() bool { return f.has(flagValidator) }

// ForbidsStale reports whether the origin ruled out stale use (RFC 9111 §4.2.4).
// Terms may still hold a window that is stated beside s-maxage.
func (f *Facts) ForbidsStale() bool { return f.has(flagNeverStale | flagNoCache | flagSMaxAge) }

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
// is refused with its facts. The caller has applied StampDate.
func Describe(request Header, r Response, o *Overrides) (Description, Reason) {
	if r.Status < 200 || r.Status == http.StatusPartialContent || r.Status == http.StatusNotModified {
		return Description{}, Status
	}
	c, targeted := readControl(r.Fields)
	if c.mustUnderstand && http.StatusText(r.Status) == "" {
		return Description{}, Status
	}
	facts := readPermissions(request, r, &c, o)
	// Most responses that are not stored end here, before any date is parsed.
	_, forced := o.forcedTTL(r.Status)
	if refusal := facts.refusal(o, forced); refusal != None {
		return Description{}, refusal
	}
	facts.readTimes(r, &c, targeted, o)
	terms, refusal := facts.Terms(o)
	if refusal != None {
		return Description{}, refusal
	}
	invitesStale := terms.WhileRevalidate > 0 || terms.IfError > 0
	if terms.Lifetime == 0 && !facts.HasValidator() && !invitesStale {
		return Description{Facts: facts}, NoLifetime
	}
	if IsEventStream(r.Fields.Get("Content-Type")) {
		return Description{}, Stream
	}
	variant, reusable := newVariant(r.Fields, request)
	if !reusable {
		return Description{}, VaryAll
	}
	head := r.Fields.Block(func(name string) bool {
		return fields.OneOf(name, "Age", "Content-Length") || fields.OneOf(name, c.withheld...) ||
			o.SetCookie != StoreCookies && fields.Same(name, "Set-Cookie")
	})
	return Description{Facts: facts, Head: head, Variant: variant}, None
}

// readPermissions returns the facts that need no date.
func readPermissions(request Header, r Response, c *control, o *Overrides) Facts {
	f := Facts{Status: uint16(r.Status)}
	f.mark(flagCacheableByDefault, c.public || cacheableByDefault(r.Status))
	f.mark(flagPublic, c.public)
	f.mark(flagNoCache, c.noCache)
	f.mark(flagNeverStale, c.mustRevalidate || c.proxyRevalidate)
	f.mark(flagSMaxAge, c.sMaxAge != absent)
	f.mark(flagImmutable, c.immutable)
	f.mark(flagValidator, r.Fields.Get("ETag") != "" || validatingDate(r.Status, r.Fields) != "")
	f.mark(flagNoStore, c.noStore && !c.mustUnderstand)
	f.mark(flagPrivate, c.private)
	f.mark(flagSetsCookie, r.Fields.Has("Set-Cookie"))
	f.mark(flagReplaysCookie, f.has(flagSetsCookie) && o.SetCookie == StoreCookies)
	sharedWithAuthorization := c.public || c.mustRevalidate || c.sMaxAge != absent
	f.mark(flagAuthorized, !sharedWithAuthorization && len(request.Values("Authorization")) > 0)
	return f
}

// readTimes fills in the age, the lifetime and the stale windows.
func (f *Facts) readTimes(r Response, c *control, targeted bool, o *Overrides) {
	date, dated := parseDate(r.Fields.Get("Date"), r.Arrived)
	if !dated {
		date = r.Arrived
	}
	initialAge := r.statedAge() + span(r.Sent, r.Arrived)
	if o.AgeFromDate {
		initialAge = max(initialAge, span(date, r.Arrived))
	}
	f.Arrived = r.Arrived.UnixNano()
	f.Born = f.Arrived - int64(initialAge)
	f.WhileRevalidate = int32(min(c.whileRevalidate, math.MaxInt32))
	f.IfError = int32(min(c.ifError, math.MaxInt32))

	switch {
	case c.sMaxAge != absent:
		f.Lifetime, f.Flags = c.sMaxAge.duration(), f.Flags|flagExplicit
	case c.maxAge != absent:
		f.Lifetime, f.Flags = c.maxAge.duration(), f.Flags|flagExplicit
	case !targeted && r.Fields.Has("Expires"):
		f.Flags |= flagExplicit
		if end, ok := parseDateField(r.Fields.Values("Expires"), r.Arrived); ok {
			f.Lifetime = span(date, end)
		}
	case f.has(flagCacheableByDefault):
		if modified, ok := parseDate(r.Fields.Get("Last-Modified"), r.Arrived); ok {
			f.Lifetime, f.Flags = span(modified, date)/10, f.Flags|flagHeuristic
		}
	}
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
func StampDate(response *fields.List, arrived time.Time) {
	if !response.Has("Date") {
		response.Add("Date", arrived.UTC().Format(http.TimeFormat))
	}
}

// IsEventStream reports whether a Content-Type is that of a stream with no natural end.
func IsEventStream(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = trimSpace(mediaType)
	return strings.EqualFold(mediaType, "text/event-stream") || strings.EqualFold(mediaType, "multipart/x-mixed-replace")
}
