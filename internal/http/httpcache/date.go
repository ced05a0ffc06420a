package httpcache

import (
	"slices"
	"strings"
	"time"
)

var (
	weekdays = []string{"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"}
	months   = []string{"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}
)

// parseDate reads the three formats of RFC 9110 §5.6.7 in any case, and nothing
// else; http.ParseTime is both looser and stricter. now places two-digit years.
func parseDate(text string, now time.Time) (time.Time, bool) {
	var weekday, day, month, year, clock, zone string
	comma := strings.IndexByte(text, ',')
	switch {
	case fits(text, "___, __ ___ ____ __:__:__ ___"):
		weekday, day, month, year, clock, zone = text[:3], text[5:7], text[8:11], text[12:16], text[17:25], text[26:]
	case comma > 3 && fits(text[comma:], ", __-___-__ __:__:__ ___"):
		rest := text[comma:]
		weekday, day, month, year, clock, zone = text[:comma], rest[2:4], rest[5:8], rest[9:11], rest[12:20], rest[21:]
	case fits(text, "___ ___ __ __:__:__ ____"):
		weekday, month, day, clock, year, zone = text[:3], text[4:7], strings.TrimPrefix(text[8:10], " "), text[11:19], text[20:], "GMT"
	default:
		return time.Time{}, false
	}

	valid := strings.EqualFold(zone, "GMT") && slices.ContainsFunc(weekdays, func(name string) bool {
		if len(weekday) == 3 {
			name = name[:3]
		}
		return len(name) == len(weekday) && strings.EqualFold(name, weekday)
	})
	number := func(digits string, most int) int {
		n, ok := parseDigits(digits, 1<<20)
		valid = valid && ok && int(n) <= most
		return int(n)
	}
	m := time.Month(1 + slices.IndexFunc(months, func(name string) bool { return strings.EqualFold(name, month) }))
	y, d := number(year, 9999), number(day, 31)
	sinceMidnight := time.Duration(number(clock[:2], 23)*3600+number(clock[3:5], 59)*60+number(clock[6:], 60)) * time.Second
	if len(year) == 2 {
		latest := now.UTC().AddDate(50, 0, 0)
		y += latest.Year() / 100 * 100
		if time.Date(y, m, d, 0, 0, 0, 0, time.UTC).Add(sinceMidnight).After(latest) {
			y -= 100
		}
	}
	midnight := time.Date(y, m, d, 0, 0, 0, 0, time.UTC)
	if !valid || m == 0 || midnight.Day() != d {
		return time.Time{}, false
	}
	return midnight.Add(sinceMidnight), true
}

// fits reports whether text has the shape, in which _ stands for any byte.
func fits(text, shape string) bool {
	if len(text) != len(shape) {
		return false
	}
	for i := range len(shape) {
		if shape[i] != '_' && shape[i] != text[i] {
			return false
		}
	}
	return true
}

// parseDateField reads a field that must have exactly one line.
func parseDateField(lines []string, now time.Time) (time.Time, bool) {
	if len(lines) != 1 {
		return time.Time{}, false
	}
	return parseDate(lines[0], now)
}

// span returns the time from one instant to another, between zero and maxSeconds.
func span(from, to time.Time) time.Duration {
	return min(max(to.Sub(from), 0), maxSeconds.duration())
}
