package trace

import (
	"bytes"
	"fmt"
	"slices"
)

// knownFormat is a server's own log format, written as nginx's log_format would
// be. Of the values that are not needed, $word has no blank, $name is a word that
// begins with no digit, and $text is anything. $extra is searched as the end of
// a combined line is. A line may have a prefix, and more values at its end.
type knownFormat struct {
	name, format string
	// note is given if doubt is nil, or true of one of the first lines.
	note  string
	doubt func(e *entry) bool
	// exact refuses a line with more values at its end.
	exact bool
}

const (
	envoyStart = `[$time_iso8601] "$request" $status $name `
	envoyEnd   = `$number $body_bytes_sent $duration_ms $upstream_ms "$text" "$text" "$text" "$host"`
	managerEnd = `$status - $request_method $scheme $host "$request_uri" [Client $text[Length $body_bytes_sent]`
)

// knownFormats are tried in this order, and before the common log format.
var knownFormats = []knownFormat{
	{name: "Envoy", format: envoyStart + envoyEnd},
	{name: "Istio", format: envoyStart + `$text ` + envoyEnd},
	{
		name:   "HAProxy",
		format: `$word [$time] $word $word $number/$number/$number/$origin_ms/$number $status $bytes_sent $word $word $name $word $word $extra"$request"`,
		note:   `a size with "+" was logged before the response had ended, and is too small; turn off HAProxy's option logasap`,
		doubt:  func(e *entry) bool { return bytes.HasPrefix(e[fieldSize], []byte("+")) },
	},
	{
		name:   "Squid or Traffic Server",
		format: `$msec $duration_ms $word $cache_status/$status $bytes_sent $request_method $url`,
		note:   "the queries were cut off, so URLs that differ only in them count as one object; set strip_query_terms off in Squid",
		doubt:  func(e *entry) bool { return bytes.HasSuffix(e[fieldID], []byte("?")) },
	},
	{name: "AWS load balancer", format: `$time_iso8601 $word $word $word $number $target_processing_time $number $status $word $number $bytes_sent "$request"`},
	{name: "Amazon S3", format: `$host [$time_local] $word $word $word $name $word "$request" $status $word $bytes_sent $content_range $duration_ms $origin_ms`},
	{name: "CloudFront without its header", format: `$date\t$time\t$word\t$bytes_sent\t$word\t$request_method\t$word\t$path\t$status\t$word\t$word\t$args\t$word\t$cache_status\t$word\t$host\t`},
	{name: "Nginx Proxy Manager", format: `[$time_local] $cache_status $text ` + managerEnd},
	{name: "Nginx Proxy Manager without an upstream", format: `[$time_local] ` + managerEnd},
	{name: "Cloud Foundry", format: `$host - [$time_iso8601] "$request" $status $number $body_bytes_sent "$text" "$text" "$text" "$text" x_forwarded_for:`},
	{name: "IIS", format: `$word, $text, $date, $time, $word, $word, $word, $duration_ms, $number, $bytes_sent, $status, $number, $request_method, $uri, $args,`},
	{name: "bunny.net", format: `$cache_status|$status|$msec|$bytes_sent|$number|$word|$text|$url|`},
	{name: "Alibaba Cloud CDN", format: `[$time_local] $word $word $duration_ms "$text" "$request" $status $number $bytes_sent $cache_status "`},
	{
		name:   "Akamai",
		format: `$word $msec $bytes_sent $word $status $scheme $host $request_method $path $server_port`,
		note:   "the place of Akamai's queries depends on the stream's settings, so they were left out; give --log-format, or have it write JSON",
	},
	{name: "Apache's ssl_request_log", format: `[$time_local] $word TLS$word $word "$request" $body_bytes_sent`, exact: true},
	{name: "nginx with the status first", format: `[$time_local] $status "$request" $body_bytes_sent "`},
	{name: "nginx with only the status quoted", format: `[$time_local] $request_method $request_uri HTTP/$number "$status" $body_bytes_sent "`},
}

const guessedFormat = "the format is unknown, so took the two numbers after the request for its status and size, and left out any host; --log-format says what each field is"

// lastResorts read a log that has a request line but is in no known format.
var lastResorts = []knownFormat{
	{name: "a time in brackets", format: `[$time_local]$text"$request" $status $body_bytes_sent`, note: guessedFormat},
	{name: "a time in ISO 8601, in brackets", format: `[$time_iso8601]$text"$request" $status $body_bytes_sent`, note: guessedFormat},
	{name: "a time in ISO 8601", format: `$time_iso8601 $text"$request" $status $body_bytes_sent`, note: guessedFormat},
	{name: "no time", format: `$text"$request" $status $body_bytes_sent`, note: guessedFormat},
}

// compiledFormat is a knownFormat that is ready for use.
type compiledFormat struct {
	knownFormat
	pattern *pattern
}

var knownPatterns, lastResortPatterns = compileAll(knownFormats), compileAll(lastResorts)

func compileAll(formats []knownFormat) []compiledFormat {
	var all []compiledFormat
	for _, f := range formats {
		p, err := compile(unescape.Replace(f.format), nginxVariable, nginxPart)
		if err != nil {
			panic(f.name + ": " + err.Error())
		}
		p.exact = f.exact
		all = append(all, compiledFormat{f, p})
	}
	return all
}

// reads reports whether a line is in the format, down to a time that is one.
func (f compiledFormat) reads(l line) bool {
	var e entry
	if !f.pattern.parse(l.text, &e) {
		return false
	}
	var c clock
	c.read(e[fieldDate], e[fieldTime], l.number)
	return c.unreadCount == 0 && (e[fieldTime] == nil || c.seconds >= earliestDate)
}

// noteOn returns the format's note, if the sample calls for it.
func (f compiledFormat) noteOn(sample []line) []string {
	first := slices.IndexFunc(sample, func(l line) bool {
		var e entry
		return f.note != "" && f.pattern.parse(l.text, &e) && (f.doubt == nil || f.doubt(&e))
	})
	if first < 0 {
		return nil
	}
	return []string{fmt.Sprintf("line %d: %s", sample[first].number, f.note)}
}
