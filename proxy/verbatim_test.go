package proxy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestRangeOfALinkThatWorksOnceTakesOneRequest(t *testing.T) {
	ranges := map[string][2]int{"bytes=0-": {0, 9}, "bytes=0-3": {0, 3}, "bytes=4-": {4, 9}, "bytes=-2": {8, 9}}
	for name, sent := range map[string]fields{"no-store": {cc("no-store")}, "private": {cc("private")}, "no lifetime": nil} {
		t.Run(name, func(t *testing.T) {
			scenario.Each(t, ranges, func(s *scenario.S, span [2]int) {
				part, where := digits[span[0]:span[1]+1], fmt.Sprintf("Content-Range: bytes %d-%d/10", span[0], span[1])
				s.Origin.Handle(func(c *scenario.Call) {
					switch {
					case c.N > 1:
						c.Reply(410)
					case c.Header.Get("Range") == s.Case:
						c.Send(206, part, append(fields{where}, sent...)...)
					default:
						c.Send(200, digits, sent...)
					}
				})
				s.Get("/", "Range: "+s.Case).Calls(1).Status(206).Has(where).Body(part)
			})
		})
	}
}

func TestFieldsThatAuthorizationMaySignArriveUnchanged(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"Range":             {"Range: bytes=2-5"},
		"If-Range":          {"Range: bytes=2-5", `If-Range: "v0"`},
		"If-None-Match":     {`If-None-Match: "v0"`},
		"If-Modified-Since": {since(-500)},
		"Accept-Encoding":   {"Accept-Encoding: gzip, deflate"},
	}, func(s *scenario.S, signed fields) {
		request := append(fields{"Authorization: AWS4-HMAC-SHA256 Credential=a, SignedHeaders=host;" + strings.ToLower(s.Case) + ", Signature=b"}, signed...)
		s.Origin.Reply(200, cc("public, max-age=60"), etag, modified)
		s.Get("/cold", request...).Miss()
		s.Origin.Last().Has(request...)

		s.Get("/stale").Miss()
		s.Advance(expiry)
		s.Get("/stale", request...).Miss()
		s.Origin.Last().Has(request...)
	})
}

func TestAnswerToASignedRangeOrConditionIsNotTheObject(t *testing.T) {
	scenario.Each(t, map[string]int{"Range: bytes=2-5": 206, `If-None-Match: "v1"`: 304}, func(s *scenario.S, status int) {
		shared := fields{cc("public, max-age=60"), etag}
		s.Origin.Send(status, digits[2:6], append(shared, "Content-Range: bytes 2-5/10")...)
		s.Get("/", "Authorization: AWS4-HMAC-SHA256 SignedHeaders=host;if-none-match;range, Signature=b", s.Case).Calls(1).Status(status)
		s.Origin.Send(200, digits, shared...)
		s.Get("/").Miss().Status(200).Body(digits)
	})
}
