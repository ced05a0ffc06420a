package trace

import (
	"bytes"
	"regexp"
	"strconv"
	"time"
)

// Unknown stands in a Detail for what was not logged.
const Unknown time.Duration = -1

// Detail is what some logs say of a request beyond its time, object and size.
// A line that lacks a value, as a cache's hit does, has its object's last one.
type Detail struct {
	// OriginTime is how long the origin took to answer.
	OriginTime time.Duration
	// Lifetime is how long the response stays fresh, and may be 0.
	Lifetime time.Duration
}

var noDetail = Detail{Unknown, Unknown}

// or fills in what d lacks.
func (d Detail) or(other Detail) Detail {
	if d.OriginTime == Unknown {
		d.OriginTime = other.OriginTime
	}
	if d.Lifetime == Unknown {
		d.Lifetime = other.Lifetime
	}
	return d
}

// Logged says which details a trace has.
type Logged struct {
	// OriginTimes and Lifetimes count the requests that have one.
	OriginTimes, Lifetimes int64
	// WholeTimes means that the log has only the time of the whole request, which
	// stands in for the origin's although it includes sending to the client.
	WholeTimes bool
}

func (l *Logged) count(d Detail) {
	if d.OriginTime != Unknown {
		l.OriginTimes++
	}
	if d.Lifetime != Unknown {
		l.Lifetimes++
	}
}

// maxDuration is the longest lifetime that HTTP can state (RFC 9111, 1.2.2).
const maxDuration = 1 << 31 * time.Second

// timings are the fields that may hold the origin's time, the best first.
var timings = []struct {
	field field
	unit  time.Duration
	whole bool
}{
	{fieldOriginSeconds, time.Second, false}, {fieldOriginMillis, time.Millisecond, false}, {fieldOriginNanos, time.Nanosecond, false},
	{fieldWholeSeconds, time.Second, true}, {fieldWholeMillis, time.Millisecond, true}, {fieldWholeMicros, time.Microsecond, true},
	{fieldWholeAnyUnit, 0, true},
}

func isTiming(f field) bool { return f >= fieldOriginSeconds && f <= fieldWholeAnyUnit }

// originTime reads the best timing that the format has, even where this line
// leaves it empty: the origin was not asked then.
func (e *entry) originTime() (_ time.Duration, whole bool) {
	for _, timing := range timings {
		text, unit := e[timing.field], timing.unit
		if text == nil {
			continue
		}
		if e.isHit() {
			break
		}
		if unit == 0 {
			// Caddy and CloudFront write seconds with a fraction; Envoy and IIS, whole milliseconds.
			unit = time.Millisecond
			if bytes.ContainsAny(text, ".e") {
				unit = time.Second
			}
		}
		return parseDuration(text, unit), timing.whole
	}
	return Unknown, false
}

// isHit reports whether the server that wrote the log answered from its cache.
func (e *entry) isHit() bool {
	result := e[fieldCacheResult]
	if len(result) <= 1 {
		return string(result) == "1" // Akamai
	}
	return bytes.Contains(result, []byte("HIT")) || bytes.Contains(result, []byte("Hit")) || bytes.Contains(result, []byte("hit")) ||
		bytes.EqualFold(result, []byte("stale")) || bytes.EqualFold(result, []byte("updating"))
}

// parseDuration reads a number of units, or one with its own unit such as 12ms.
// Of nginx's list of attempts, "0.5, 0.012", it takes the last.
func parseDuration(text []byte, unit time.Duration) time.Duration {
	text = text[bytes.LastIndexByte(text, ' ')+1:]
	if len(text) == 0 || len(text) > maxNumber || !isDigit(text[0]) {
		return Unknown
	}
	whole, thousandths, _ := bytes.Cut(text, []byte("."))
	if n, ok := parseDigits(thousandths); ok && len(thousandths) == 3 && len(whole) == 1 {
		return time.Duration(whole[0]-'0')*unit + time.Duration(n)*unit/1000 // nearly all of nginx's
	}
	if text[len(text)-1] == 's' {
		d, err := time.ParseDuration(string(text))
		if err != nil {
			return Unknown
		}
		return min(d, maxDuration)
	}
	units, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return Unknown
	}
	return time.Duration(min(units*float64(unit)+0.5, float64(maxDuration)))
}

// lifetime reads a column of lifetimes. Traces of key-value caches write 0 in it
// on every line that does not set one.
func (e *entry) lifetime() time.Duration {
	if lifetime := parseDuration(e[fieldLifetime], time.Second); lifetime > 0 {
		return lifetime
	}
	return Unknown
}

var (
	// forbidsStoring matches such a Cache-Control header, and those of our proxy's
	// reasons that no capacity or lifetime would change.
	forbidsStoring = regexp.MustCompile(`(?i)no-store|private|^(set-cookie|authorization|bypass|vary-all|stream)$`)
	noCache        = regexp.MustCompile(`(?i)no-cache\s*($|[^=\s])`)
	sharedMaxAge   = regexp.MustCompile(`(?i)s-maxage="?(\d+)`)
	maxAge         = regexp.MustCompile(`(?i)max-age="?(\d+)`)
)

// caching is what a Cache-Control header says.
type caching struct {
	forbidden bool
	lifetime  time.Duration
}

// cachingReader remembers the headers it has read, since a site sends few.
type cachingReader map[string]caching

func (c cachingReader) read(header []byte) caching {
	const mostRemembered = 4096
	if len(header) == 0 {
		return caching{lifetime: Unknown}
	}
	if known, ok := c[string(header)]; ok {
		return known
	}
	result := caching{forbidden: forbidsStoring.Match(header), lifetime: Unknown}
	if noCache.Match(header) {
		result.lifetime = 0
	} else if age := sharedMaxAge.FindSubmatch(header); age != nil {
		result.lifetime = parseDuration(age[1], time.Second)
	} else if age := maxAge.FindSubmatch(header); age != nil {
		result.lifetime = parseDuration(age[1], time.Second)
	}
	if len(c) < mostRemembered && len(header) < maxName {
		c[string(header)] = result
	}
	return result
}
