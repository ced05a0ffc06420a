package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// The values of Options.DateOrder.
const (
	DayFirst   = "dmy"
	MonthFirst = "mdy"
)

const (
	// maxSeconds is in the year 5138: a larger time is in a finer unit.
	maxSeconds = 1e11
	// In a column of dates, these numbers are a spreadsheet's days since 1899:
	// the years 1970 to 2099.
	firstSerial, lastSerial = 25569, 73050
	// maxSearches bounds the time spent on a column that holds no times.
	maxSearches = 1000
)

// timeLayout is a layout of package time. If it begins with the day and the
// month as numbers, order says which is first.
type timeLayout struct {
	layout, order string
}

var timeLayouts = func() []timeLayout {
	layouts := []timeLayout{
		{layout: "2/Jan/2006:15:04:05 -0700"}, {layout: "2/Jan/2006:15:04:05"},
		{layout: time.ANSIC}, {layout: time.UnixDate}, {layout: time.RubyDate},
		{layout: "15:04:05"}, {layout: "3:04:05 PM"},
	}
	dates := []timeLayout{
		{layout: "2006-1-2"}, {layout: "2006/1/2"}, {layout: "2006.1.2"}, {layout: "2006年1月2日"},
		{layout: "2 Jan 2006"}, {layout: "2 January 2006"}, {layout: "2-Jan-2006"}, {layout: "2-Jan-06"}, {layout: "2/Jan/2006"},
		{layout: "Jan 2, 2006"}, {layout: "January 2, 2006"}, {layout: "Jan 2 2006"}, {layout: "Mon, 2 Jan 2006"},
		{layout: "2.1.2006"}, {layout: "2.1.06"},
		{"2/1/2006", DayFirst}, {"2/1/06", DayFirst}, {"2-1-2006", DayFirst},
		{"1/2/2006", MonthFirst}, {"1/2/06", MonthFirst}, {"1-2-2006", MonthFirst},
	}
	times := []string{
		"", "T15:04:05Z07:00", "T15:04:05Z0700", "T15:04:05", "T15:04", " 15:04:05", " 15:04",
		" 15:04:05Z07:00", " 15:04:05Z07", " 15:04:05 Z07:00", " 15:04:05 Z0700", " 15:04:05 MST", " 15:04:05 -0700 MST",
		" 3:04:05 PM", " 3:04 PM", ", 15:04:05", ", 3:04:05 PM", " @ 15:04:05",
	}
	for _, date := range dates {
		for _, ofDay := range times {
			layouts = append(layouts, timeLayout{date.layout + ofDay, date.order})
		}
	}
	return layouts
}()

// clock reads a column of times. Only lifetimes depend on them, so one that
// cannot be read is reported, and never a reason to refuse a file.
type clock struct {
	ignored bool
	// text is the last time as written, and seconds its value.
	text, joined []byte
	seconds      int64
	layout       timeLayout
	// perSecond is the unit of numeric times, fixed by the first.
	perSecond int64
	// doubt is a note about that first number.
	doubt string

	// order is known from the options or from a date such as 31/01/2024.
	order string
	// guess is the first date that was read before the order was known.
	guess     string
	guessLine int64

	unreadable    string
	unreadLine    int64
	unreadCount   int64
	failedInARow  int
	lastWasUnread bool
}

func newClock(o Options) clock {
	return clock{order: o.DateOrder, ignored: strings.EqualFold(o.TimeColumn, noColumn)}
}

// read returns a time in seconds, or the one before if it cannot.
func (c *clock) read(date, ofDay []byte, line int64) int64 {
	text := ofDay
	switch {
	case c.ignored || (date == nil && ofDay == nil):
		return 0
	case ofDay == nil:
		text = date
	case len(date) > 0 && len(ofDay) > 2 && bytes.IndexByte(ofDay[:3], ':') > 0:
		c.joined = append(append(append(c.joined[:0], date...), ' '), ofDay...)
		text = c.joined
	}
	if first := c.text == nil; first || !bytes.Equal(text, c.text) {
		c.text = append(c.text[:0], text...)
		seconds, ok := c.parse(text, line)
		if serial := seconds >= firstSerial && seconds <= lastSerial; serial && ofDay == nil {
			seconds = fromSerial(text, seconds)
		} else if serial && first && bytes.ContainsAny(text, ".,") && !bytes.Contains(text, []byte(":")) {
			c.doubt = fmt.Sprintf("line %d: the time %s was read as seconds; if it is a spreadsheet's date, name its column date", line, excerpt(text))
		}
		if c.lastWasUnread = !ok; ok {
			c.seconds = seconds
		}
	}
	if c.lastWasUnread {
		if c.unreadCount++; c.unreadCount == 1 {
			c.unreadable, c.unreadLine = excerpt(text), line
		}
	}
	return c.seconds
}

func (c *clock) parse(text []byte, line int64) (int64, bool) {
	if len(text) > maxNumber {
		return 0, false
	}
	whole, fraction, _ := bytes.Cut(text, []byte("."))
	if number, ok := parseDigits(whole); ok {
		if _, ok := parseDigits(fraction); ok || len(fraction) == 0 {
			return c.scale(number), true
		}
	}
	if c.layout.layout != "" && c.layout.order == "" {
		if at, err := time.ParseInLocation(c.layout.layout, string(text), time.UTC); err == nil {
			return unixSeconds(at), true
		}
	}
	if c.failedInARow == maxSearches {
		return 0, false
	}
	seconds, ok := c.search(text, line)
	if c.failedInARow++; ok {
		c.failedInARow = 0
	}
	return seconds, ok
}

func fromSerial(text []byte, otherwise int64) int64 {
	days, err := strconv.ParseFloat(strings.Replace(string(text), ",", ".", 1), 64)
	if err != nil || days < firstSerial || days >= lastSerial+1 {
		return otherwise
	}
	return int64(math.Round((days - firstSerial) * 24 * 60 * 60))
}

func (c *clock) scale(number uint64) int64 {
	if c.perSecond == 0 {
		for c.perSecond = 1; number/uint64(c.perSecond) >= maxSeconds; {
			c.perSecond *= 1000
		}
	}
	return int64(min(number/uint64(c.perSecond), maxSeconds))
}

func (c *clock) search(text []byte, line int64) (int64, bool) {
	for _, n := range []notation{decimalPoint, decimalComma} {
		if whole, _, ok := n.digits(text); ok {
			number, _ := strconv.ParseUint(whole, 10, 64)
			return c.scale(number), true
		}
	}
	plain := strings.ToUpper(strings.Trim(norm.NFKC.String(string(text)), "[]"))
	if seconds, ok := c.tryLayout(c.layout, plain, line); ok {
		return seconds, true
	}
	for _, layout := range timeLayouts {
		if seconds, ok := c.tryLayout(layout, plain, line); ok {
			c.layout = layout
			return seconds, true
		}
	}
	return 0, false
}

func (c *clock) tryLayout(l timeLayout, text string, line int64) (int64, bool) {
	if l.layout == "" || (l.order != "" && l.order != cmp.Or(c.order, l.order)) {
		return 0, false
	}
	at, err := time.ParseInLocation(l.layout, text, time.UTC)
	if err != nil {
		return 0, false
	}
	if l.order != "" && c.order == "" {
		if at.Day() > 12 {
			c.order = l.order
		} else if at.Day() != int(at.Month()) && c.guess == "" {
			c.guess, c.guessLine = excerpt([]byte(text)), line
		}
	}
	return unixSeconds(at), true
}

// unixSeconds counts a time of day without a date from midnight.
func unixSeconds(at time.Time) int64 {
	if at.Year() == 0 {
		at = at.AddDate(1970, 0, 0)
	}
	return max(at.Unix(), 0)
}

// fault says why the times of this many requests cannot drive a clock, or is "".
func (c *clock) fault(requests int64) string {
	switch {
	case c.unreadCount*20 > requests:
		return fmt.Sprintf("%d of its times cannot be read, such as %s on line %d", c.unreadCount, c.unreadable, c.unreadLine)
	case c.doubt != "":
		return c.doubt
	}
	return ""
}

func (c *clock) notes() []string {
	var notes []string
	if c.doubt != "" {
		notes = append(notes, c.doubt)
	}
	if c.guess != "" && c.order != DayFirst {
		notes = append(notes, fmt.Sprintf("line %d: the date %s is ambiguous, and was read day first (--date-order dmy or mdy settles it)",
			c.guessLine, c.guess))
	}
	if c.unreadCount > 0 {
		notes = append(notes, fmt.Sprintf("line %d: %s is not a time; such requests, %d in all, keep the time before them",
			c.unreadLine, c.unreadable, c.unreadCount))
	}
	return notes
}
