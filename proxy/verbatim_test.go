package proxy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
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

func TestRangesThatNeedTheWholeBodyTakeOneRequest(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"another tag":          {"Range: bytes=9000-9009", `If-Range: "v0"`},
		"another date":         {"Range: bytes=9000-", "If-Range: " + date(-500)},
		"a weak tag":           {"Range: bytes=-10", `If-Range: W/"v1"`},
		"another tag, too far": {"Range: bytes=99999-", `If-Range: "v0"`},
		"descending":           {"Range: bytes=9000-9009,5000-5009"},
		"overlapping":          {"Range: bytes=5000-9009,9000-9019"},
	}, func(s *scenario.S, request fields) {
		s.Config.SliceSize = slice
		serveFile(s, film, cc("no-store"))
		s.Get("/", request...).Calls(1).Status(200).Body(film)
	})
}

func TestAnswerToTheClientsOwnRangeIsNotAskedForAgain(t *testing.T) {
	scenario.Each(t, map[string]string{"shortened": "bytes 0-9/100", "of unknown size": "bytes 0-9/*"}, func(s *scenario.S, where string) {
		s.Origin.Send(206, digits, cc("no-store"), "Content-Range: "+where)
		s.Get("/", "Range: bytes=0-").Calls(1).Status(206).Has("Content-Range: "+where, length(10)).Body(digits)
	})
}

func TestIfRangeOfAnotherVersionDoesNotSeek(t *testing.T) {
	scenario.Each(t, map[string]int64{"stored": 200 * mib, "too large": mib}, func(s *scenario.S, limit int64) {
		s.Config.SliceSize, s.Config.Limits.ObjectSize = proxy.SlicesOff, limit
		client, call := s.Start("/", "Range: bytes=-10", `If-Range: "v0"`), s.Origin.Next()
		call.Head(200, fresh, etag, length(20*mib))
		call.Write("x")
		client.Next().Status(200).Reads("x")
		call.HangUp()
	})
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
