package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

var epoch = time.Date(2030, time.June, 1, 12, 0, 0, 0, time.UTC)

func header(lines string) http.Header {
	h := make(http.Header)
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, _ := strings.Cut(line, ":")
		if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
			h.Add(name, trimSpace(value))
		}
	}
	return h
}

// FuzzHeaders runs every field parser, and checks what must hold of any response.
func FuzzHeaders(f *testing.F) {
	f.Add(200, "Cache-Control: max-age=60, private=\"a, b\"\nA: 1\nVary: Accept-Language, X\nAge: 7", "Accept-Language: en;q=0.5, DE\nX: \"a,\" , b")
	f.Add(404, "CDN-Cache-Control: max-age=5, no-cache=?0\nCache-Groups: \"a\";x=1, (b c)\nETag: W/\"x\"", "If-None-Match: \"x\", *\nCache-Control: max-stale")
	f.Add(200, "Expires: Sunday, 06-Nov-44 08:49:37 GMT\nContent-Encoding: gzip\nSurrogate-Key: a b", "Accept-Encoding: *;q=0, br;Q=1.000\nAuthorization: x")
	f.Add(301, "Last-Modified: Sun Nov  6 08:49:37 1994\nSet-Cookie: a=b\nCache-Control: s-maxage=99999999999999999999", "If-Modified-Since: x")
	f.Fuzz(func(t *testing.T, status int, responseLines, requestLines string) {
		request, response := header(requestLines), header(responseLines)
		if folded := NormalizeEncodings(request["Accept-Encoding"]); folded != nil {
			if again := NormalizeEncodings(folded); again[0] != folded[0] {
				t.Fatalf("%q folds again, to %q", folded, again)
			}
		}
		demands := ReadDemands(request, true)
		overrides := &Overrides{MaxHeuristicTTL: time.Hour, IfDown: time.Hour, SetCookie: StripCookies}
		d, refusal := Describe(request, Response{Status: status & 1023, Fields: fields.FromHeader(response), Sent: epoch, Arrived: epoch}, overrides)
		if refusal != None {
			return
		}
		terms, refusal := d.Facts.Terms(overrides)
		age := d.Facts.Age(epoch.UnixNano())
		if refusal != None || terms.Lifetime < 0 || terms.LastUse() < terms.Lifetime || age > maxSeconds.duration() {
			t.Fatalf("stored with terms %+v, age %v and refusal %q", terms, age, refusal)
		}
		if demands.Judge(&d.Facts, terms, terms.Lifetime) == Fresh {
			t.Fatal("fresh at the end of its lifetime")
		}
		if !d.Variant.Matches(request, d.Head) || !d.Variant.For(request).Matches(request, d.Head) {
			t.Fatalf("variant %q does not match its own request", d.Variant)
		}
		stored := d.Head.List().Header()
		for name, lines := range stored {
			if name == "Set-Cookie" || strings.Join(lines, "\n") != strings.Join(response[name], "\n") {
				t.Fatalf("stored %s: %q of %q", name, lines, response[name])
			}
		}
		if NotModified(request, 200, d.Head, epoch) != NotModified(request, 200, stored, epoch) {
			t.Fatal("a head and its map disagree")
		}
		Tags(d.Head)
	})
}

// FuzzRenew checks that no update lets a stored body serve more requests, or
// go out under another coding.
func FuzzRenew(f *testing.F) {
	f.Add("Vary: Origin, Cookie", "Vary: Origin", "Cookie: a", "Cookie: b")
	f.Add("Content-Encoding: gzip", "Content-Encoding: br\nVary: A", "Accept-Encoding: gzip", "Accept-Encoding: br")
	f.Add("Vary: Accept-Language\nContent-Language: en", "Content-Language: de", "Accept-Language: en", "Accept-Language: de")
	f.Add("Vary: A", "Cache-Control: max-age=5, private=\"Vary\"", "A: 1", "A: 2")
	f.Fuzz(func(t *testing.T, storedLines, updateLines, requestLines, otherLines string) {
		request, other, overrides := header(requestLines), header(otherLines), &Overrides{DefaultTTL: time.Hour}
		response := func(lines string) Response {
			return Response{Status: 200, Fields: fields.FromHeader(header(lines)), Sent: epoch, Arrived: epoch}
		}
		stored, refusal := Describe(request, response(storedLines), overrides)
		if refusal != None {
			return
		}
		_, renewed, refusal := Renew(request, stored, response(updateLines), overrides)
		if refusal != None {
			return
		}
		if renewed.Variant.Matches(other, renewed.Head) && !stored.Variant.Matches(other, stored.Head) {
			t.Fatalf("%q serves a request that %q did not", renewed.Variant, stored.Variant)
		}
		if storedCoding(renewed.Head) != storedCoding(stored.Head) {
			t.Fatalf("the coding of %q became that of %q", stored.Head, renewed.Head)
		}
	})
}

// FuzzProhibition checks that nothing but a quote can hide a prohibition beside it.
func FuzzProhibition(f *testing.F) {
	f.Add("max-age=0", "x=1")
	f.Add("public;", "=;")
	f.Fuzz(func(t *testing.T, before, after string) {
		if strings.Contains(before, `"`) {
			return
		}
		for _, separator := range []string{",", ";", " "} {
			if line := before + separator + "no-store" + separator + after; !parseControl([]string{line}).noStore {
				t.Fatalf("%q does not forbid storing", line)
			}
		}
	})
}

// FuzzDate checks the parser against net/http's, which accepts a superset but for case.
func FuzzDate(f *testing.F) {
	for _, seed := range []string{"Sun, 06 Nov 1994 08:49:37 GMT", "sunday, 06-nov-94 08:49:37 gmt", "Sun Nov  6 08:49:37 1994", "0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, ok := parseDate(text, epoch)
		if !ok {
			if when, err := time.Parse(http.TimeFormat, text); err == nil && when.Format(http.TimeFormat) == text {
				t.Fatalf("rejected %q", text)
			}
			return
		}
		if strings.Contains(text, ":60") {
			return // a leap second, which package time refuses
		}
		want, err := http.ParseTime(strings.ToUpper(text))
		if strings.Contains(text, "-") {
			// The two place a two-digit year in different centuries.
			want = want.AddDate((got.Year()-want.Year())/100*100, 0, 0)
		}
		if err != nil || !got.Equal(want) {
			t.Fatalf("%q is %v; net/http says %v, %v", text, got, want, err)
		}
	})
}

func FuzzRanges(f *testing.F) {
	for _, seed := range []string{"bytes=0-9", "bytes=-5, 7-", "BYTES=0-0,0-99999999999999999999999", "bytes=5-1", "items=1-2"} {
		f.Add(seed, int64(100))
	}
	f.Fuzz(func(t *testing.T, field string, size int64) {
		size &= 1<<50 - 1
		ranges, satisfiable := ParseRanges([]string{field}).Resolve(size)
		var total int64
		for _, r := range ranges {
			if total += r.End - r.Start; r.Start < 0 || r.Start >= r.End || r.End > size {
				t.Fatalf("range %v of %d bytes", r, size)
			}
		}
		if total > size || len(ranges) > maxRanges || !satisfiable && len(ranges) > 0 {
			t.Fatalf("%d ranges of %d bytes in all, from %d; satisfiable: %t", len(ranges), total, size, satisfiable)
		}
	})
}
