package httpcache

// Reason says why a request was not a plain hit. Its name appears in
// Cache-Status, the access log and the metrics.
type Reason uint8

const (
	None Reason = iota

	// Why the request went forward.
	URIMiss
	VaryMiss
	Stale
	RequestDirective
	Method
	Bypass
	Upgrade
	RequestBody
	Precondition
	FarRange
	Partial

	// Why the response was not stored.
	NoStore
	Private
	Authorization
	SetCookie
	NoLifetime
	Status
	VaryAll
	Stream
	TooLarge
	TooManyTags
	InFlightLimit
	NotAdmitted
	Purged
	Superseded

	// Why stale content or an error was served.
	StaleWhileRevalidate
	StaleIfError
	OriginDown
	OriginTimeout
	OriginBusy
	OnlyIfCached
	BadRequest
	NoRoute
	Loop

	// Reasons is the number of reasons.
	Reasons
)

var reasonNames = [Reasons]string{
	URIMiss:              "uri-miss",
	VaryMiss:             "vary-miss",
	Stale:                "stale",
	RequestDirective:     "request",
	Method:               "method",
	Bypass:               "bypass",
	Upgrade:              "upgrade",
	RequestBody:          "request-body",
	Precondition:         "precondition",
	Partial:              "partial",
	FarRange:             "range",
	NoStore:              "no-store",
	Private:              "private",
	Authorization:        "authorization",
	SetCookie:            "set-cookie",
	NoLifetime:           "no-lifetime",
	Status:               "status",
	VaryAll:              "vary-all",
	Stream:               "stream",
	TooLarge:             "too-large",
	TooManyTags:          "too-many-tags",
	InFlightLimit:        "in-flight-limit",
	NotAdmitted:          "not-admitted",
	Purged:               "purged",
	Superseded:           "superseded",
	StaleWhileRevalidate: "stale-while-revalidate",
	StaleIfError:         "stale-if-error",
	OriginDown:           "origin-down",
	OriginTimeout:        "origin-timeout",
	OriginBusy:           "origin-busy",
	OnlyIfCached:         "only-if-cached",
	BadRequest:           "bad-request",
	NoRoute:              "no-route",
	Loop:                 "loop",
}

func (r Reason) String() string { return reasonNames[r] }
