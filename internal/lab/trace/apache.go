package trace

import (
	"cmp"
	"regexp"
	"strings"
)

// apacheDirective matches %h, %>s, %{Referer}i, %!200,304{Referer}i and %^FB.
// varnishncsa and Tomcat use the same ones.
var apacheDirective = regexp.MustCompile(`%[!\d,<>]*(?:\{([^}]*)\})?[<>]?(\^[A-Za-z]{2}|[A-Za-z%])`)

// apacheNames gives nginx's name for a directive, or for one with its argument.
var apacheNames = map[string]string{
	"h": "remote_addr", "a": "remote_addr", "l": "word", "p": "server_port", "I": "number",
	"r": "request", "m": "request_method", "U": "uri", "q": "args", "H": "word", "s": "status",
	"v": "server_name", "V": "host", "b": "body_bytes_sent", "B": "body_bytes_sent", "O": "bytes_sent",
	"D": "duration_us", "^FB": "duration_us", "T": "request_time", "{s}T": "request_time", "{ms}T": "duration_ms", "{us}T": "duration_us",
	"{sec}t": "msec", "{msec}t": "msec", "{usec}t": "msec",
	"{varnish:hitmiss}x": "cache_status", "{varnish:handling}x": "cache_status", "{varnish:time_firstbyte}x": "time_to_first_byte",
	"{cache-status}e": "text", "{x-cache}o": "text",
}

var (
	strftimeOfDay = regexp.MustCompile(`%[HIRTXcs]`)
	strftimeDate  = regexp.MustCompile(`%[deDFx]`)
)

func apacheVariable(parts []string) (v variable, before, after string) {
	argument, letter := parts[1], parts[2]
	if letter == "t" {
		argument = strings.TrimPrefix(strings.TrimPrefix(argument, "begin:"), "end:")
	}
	name := apacheNames["{"+strings.ToLower(argument)+"}"+letter]
	switch {
	case name != "":
	case letter == "%":
		return variable{}, "%", ""
	case letter == "t" && argument == "":
		return newVariable("time_local"), "[", "]"
	case letter == "t":
		return strftimeVariable(argument), "", ""
	case letter == "i":
		name = "http_" + headerName(argument)
	case letter == "o":
		name = "sent_http_" + headerName(argument)
	default:
		name = cmp.Or(apacheNames[letter], "text")
	}
	return newVariable(name), "", ""
}

func headerName(header string) string { return strings.ReplaceAll(strings.ToLower(header), "-", "_") }

// strftimeVariable may be a time, or a piece of one such as its zone.
func strftimeVariable(layout string) variable {
	v := newVariable("text")
	if strftimeOfDay.MatchString(layout) {
		v = newVariable("time")
	} else if strftimeDate.MatchString(layout) {
		v = newVariable("date")
	}
	v.blanks = strings.Count(layout, " ")
	return v
}
