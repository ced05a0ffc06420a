package httpcache

import (
	"testing"
	"time"
)

func TestParseDate(t *testing.T) {
	for text, want := range map[string]string{
		"Sun, 06 Nov 1994 08:49:37 GMT":     "1994-11-06 08:49:37",
		"SUN, 06 nov 2894 08:49:37 gMt":     "2894-11-06 08:49:37",
		"Sun Nov  6 08:49:37 1994":          "1994-11-06 08:49:37",
		"Sun Nov 16 08:49:37 1994":          "1994-11-16 08:49:37",
		"Saturday, 01-Jun-80 12:00:00 GMT":  "2080-06-01 12:00:00",
		"Sunday, 01-Jun-80 12:00:01 GMT":    "1980-06-01 12:00:01",
		"Sat, 31 Dec 2016 23:59:60 GMT":     "2017-01-01 00:00:00",
		"Sun, 06 Nov 1994 08:49:37 UTC":     "",
		"Sun, 06 Nov 94 08:49:37 GMT":       "",
		"Sun 06 Nov 1994 08:49:37 GMT":      "",
		"Sun,  06 Nov 1994 8:49:37 GMT":     "",
		"Sun, 06-Nov-1994 08:49:37 GMT":     "",
		"Sun, 06-Nov-94 08:49:37 GMT":       "",
		"Sun, 06 Nov 1994 08.49.37 GMT":     "",
		"Sun, 31 Nov 1994 08:49:37 GMT":     "",
		"Sun, +6 Nov 1994 08:49:37 GMT":     "",
		"Sun, 06 Nov 1994 24:00:00 GMT":     "",
		"Sun, 06 Nov 1994 08:49:37.123 GMT": "",
		"0":                                 "",
	} {
		got := ""
		if when, ok := parseDate(text, epoch); ok {
			got = when.Format(time.DateTime)
		}
		if got != want {
			t.Errorf("parseDate(%q) = %q, want %q", text, got, want)
		}
	}
}
