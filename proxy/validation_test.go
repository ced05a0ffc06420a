package proxy_test

import (
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

var modified = "Last-Modified: " + date(-100)

func since(seconds int) string { return "If-Modified-Since: " + date(seconds) }

func TestConditionalRequestsOnAFreshEntry(t *testing.T) {
	type exchange struct {
		stored, request fields
		status          int
	}
	scenario.Each(t, map[string]exchange{
		"same tag":              {fields{etag}, fields{`If-None-Match: "v1"`}, 304},
		"other tag":             {fields{etag}, fields{`If-None-Match: "v2"`}, 200},
		"tag in another case":   {fields{etag}, fields{`If-None-Match: "V1"`}, 200},
		"weak request":          {fields{etag}, fields{`If-None-Match: W/"v1"`}, 304},
		"weak entry":            {fields{`ETag: W/"v1"`}, fields{`If-None-Match: "v1"`}, 304},
		"in a list":             {fields{etag}, fields{`If-None-Match: "a", W/"v1" ,"b"`}, 304},
		"on a second line":      {fields{etag}, fields{`If-None-Match: "a"`, `If-None-Match: "v1"`}, 304},
		"comma in a tag":        {fields{`ETag: "a,b"`}, fields{`If-None-Match: "x", "a,b"`}, 304},
		"backslash ends a tag":  {fields{etag}, fields{`If-None-Match: "a\", "v1"`}, 304},
		"bytes beyond ASCII":    {fields{`ETag: "ü"`}, fields{`If-None-Match: "ü"`}, 304},
		"star":                  {nil, fields{"If-None-Match: *"}, 304},
		"no stored tag":         {fields{modified}, fields{`If-None-Match: "v1"`}, 200},
		"tag disables the date": {fields{etag, modified}, fields{`If-None-Match: "v2"`, since(0)}, 200},
		"tag beats the date":    {fields{etag, modified}, fields{`If-None-Match: "v1"`, since(-500)}, 304},
		"same time":             {fields{modified}, fields{since(-100)}, 304},
		"later time":            {fields{modified}, fields{since(-99)}, 304},
		"earlier time":          {fields{modified}, fields{since(-101)}, 200},
		"RFC 850 time":          {fields{modified}, fields{"If-Modified-Since: Monday, 04-Mar-30 05:04:27 GMT"}, 304},
		"unreadable time":       {fields{modified}, fields{"If-Modified-Since: soon"}, 200},
		"against Date":          {fields{"Date: " + date(-10)}, fields{since(-10)}, 304},
		"before Date":           {fields{"Date: " + date(-10)}, fields{since(-11)}, 200},
	}, func(s *scenario.S, c exchange) {
		s.Origin.Reply(200, append(fields{fresh}, c.stored...)...)
		s.Get("/").Miss()
		s.Get("/", c.request...).Hit().Status(c.status)
		s.Do("HEAD", "/", c.request...).Hit().Status(c.status)
		s.Get("/").Hit().Status(200).From(1)
	})
}

func TestOnlyASuccessIsAnsweredWith304(t *testing.T) {
	scenario.Each(t, map[string]int{"redirect": 301, "error": 404}, func(s *scenario.S, status int) {
		s.Origin.Reply(status, fresh, etag, modified)
		s.Get("/", `If-None-Match: "v1"`).Miss().Status(status)
		s.Get("/", `If-None-Match: "v1"`).Hit().Status(status)
		s.Get("/", since(0)).Hit().Status(status)
	})
}

func TestGenerated304CarriesTheStoredFields(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		required := fields{fresh, etag, "Date: " + date(0), "Vary: A", "Expires: " + date(60), "Content-Location: /a.en"}
		s.Origin.Reply(200, required...)
		s.Get("/").Miss()
		s.Advance(7 * time.Second)
		s.Get("/", `If-None-Match: "v1"`).Hit().Status(304).Has(required...).Has("Age: 7")
	})
}

func TestFailedPreconditionIsNotServedToOthers(t *testing.T) {
	scenario.Each(t, named(`If-Match: "old"`, "If-Unmodified-Since: "+date(-500)), func(s *scenario.S, condition string) {
		s.Origin.Handle(func(c *scenario.Call) {
			if c.Header["If-Match"] != nil || c.Header["If-Unmodified-Since"] != nil {
				c.Reply(412, fresh)
			} else {
				c.Reply(200, fresh, etag, modified)
			}
		})
		s.Get("/", condition).Status(412)
		s.Get("/").Status(200)
	})
}

func TestRevalidationSendsTheStoredValidators(t *testing.T) {
	const oldStyle = "Monday, 04-Mar-30 05:04:27 GMT"
	scenario.Each(t, map[string][2]fields{
		"strong tag": {{etag}, {`If-None-Match: "v1"`}},
		"weak tag":   {{`ETag: W/"v1"`}, {`If-None-Match: W/"v1"`}},
		"date":       {{"Last-Modified: " + oldStyle}, {"If-Modified-Since: " + oldStyle}},
		"both":       {{etag, modified}, {`If-None-Match: "v1"`, since(-100)}},
		"varied":     {{etag, "Vary: A"}, {`If-None-Match: "v1"`, "A: 1"}},
	}, func(s *scenario.S, c [2]fields) {
		s.Origin.Reply(200, append(fields{fresh}, c[0]...)...)
		s.Get("/", "A: 1").Miss()
		s.Advance(expiry)
		s.Origin.Reply(304)
		s.Get("/", "A: 1").Miss().Status(200).From(1).Says("fwd=stale", "fwd-status=304")
		s.Origin.Last().Has(c[1]...)
		s.Get("/", "A: 1").Hit()
	})
}

func TestClientsOwnConditionsApplyAfterRevalidation(t *testing.T) {
	type exchange struct {
		condition string
		origin    int
		originTag string
		status    int
	}
	scenario.Each(t, map[string]exchange{
		"unchanged, client has it":      {`If-None-Match: "v1"`, 304, etag, 304},
		"unchanged, client has another": {`If-None-Match: "v0"`, 304, etag, 200},
		"unchanged, client is older":    {since(-500), 304, etag, 200},
		"changed, client has the old":   {`If-None-Match: "v1"`, 200, `ETag: "v2"`, 200},
		"changed, client has the new":   {`If-None-Match: "v2"`, 200, `ETag: "v2"`, 304},
	}, func(s *scenario.S, c exchange) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(c.origin, fresh, c.originTag)
		s.Get("/", c.condition).Miss().Status(c.status)
		s.Origin.Last().Has(`If-None-Match: "v1"`).Lacks("If-Modified-Since")
		s.Get("/").Hit().Status(200).Has(c.originTag)
	})
}

func TestWaitersOnARevalidationEachGetTheirOwnAnswer(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Hold()
		conditional := s.Start("/", `If-None-Match: "v1"`)
		call := s.Origin.Next()
		plain := startMany(s, 3, "/")
		s.Waiting(4)
		call.Reply(304, fresh, etag)
		conditional.Response().Status(304)
		for _, client := range plain {
			client.Response().Status(200).From(1)
		}
		s.Origin.Called(2)
	})
}

// validating is an origin that answers 304 to whoever sends a validator.
func validating(fields ...string) func(*scenario.Call) {
	return func(c *scenario.Call) {
		if c.Header["If-None-Match"] != nil || c.Header["If-Modified-Since"] != nil {
			c.Reply(304, fields...)
		} else {
			c.Reply(200, fields...)
		}
	}
}

func TestConditionalMissFillsTheCache(t *testing.T) {
	scenario.Each(t, named(`If-None-Match: "v1"`, since(0)), func(s *scenario.S, condition string) {
		s.Origin.Handle(validating(fresh, etag, modified))
		s.Get("/", condition).Miss().Status(304)
		s.Get("/").Calls(0).Status(200).From(1)
	})
}

func TestConditionalRequestForAnUncacheableResponseStillGets304(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(validating(cc("private"), etag))
		for range 2 {
			s.Get("/", `If-None-Match: "v1"`).Miss().Status(304)
			s.Get("/").Miss().Status(200)
		}
	})
}

func TestUnstoredResponseWithoutADateOfChangeIsNever304(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		// A client that polls sends the time of its last poll.
		s.Origin.Reply(200, cc("no-store"))
		s.Get("/", "If-Modified-Since: "+date(0)).Status(200).From(1)
		s.Origin.Reply(200, cc("no-store"), "Last-Modified: "+date(-10))
		s.Get("/dated", "If-Modified-Since: "+date(0)).Status(304)
	})
}

func Test304UpdatesTheStoredFields(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag, "Age: 30", "Date: "+date(0), "X-Kept: 1", "X-Lines: a", "X-Lines: b", "Content-Type: text/old")
		s.Get("/").Miss()
		s.Advance(expiry)
		updates := fields{cc("max-age=600"), "Date: " + date(60), "X-Lines: c", "X-New: 1", "Content-Type: text/new", "Content-Foo: x"}
		s.Origin.Reply(304, append(fields{etag, length(99), "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5"}, updates...)...)
		for _, r := range []*scenario.Response{s.Get("/").Miss(), s.Get("/").Hit().Has("Age: 0")} {
			r.Status(200).From(1).Has(updates...).Has("X-Kept: 1", length(2)).Lacks("X-Hop", "Keep-Alive")
		}
		s.Origin.Reply(304)
		lastsExactly(s, "/", 600)
		lastsExactly(s, "/", 600)
	})
}

func Test304ThatForbidsSharingEndsIt(t *testing.T) {
	scenario.Each(t, named("no-store", "private"), func(s *scenario.S, directive string) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(304, cc("max-age=60, "+directive), etag, "X-User: alice")
		s.Get("/").Miss().Status(200).From(1)
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss().From(3).Lacks("X-User")
	})
}

func Test304ForAnotherValidatorRefreshesNothing(t *testing.T) {
	scenario.Each(t, map[string][2]string{
		"tag":  {etag, `ETag: "v2"`},
		"date": {modified, "Last-Modified: " + date(-5)},
	}, func(s *scenario.S, validators [2]string) {
		s.Origin.Reply(200, fresh, validators[0])
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Handle(validating(fresh, validators[1]))
		s.Get("/").Status(200).From(3).Has(validators[1])
		s.Get("/").From(3)
	})
}

func TestUnaskedFor304IsNeitherStoredNorAnEmpty200(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(304, fresh, etag)
		if r := s.Get("/"); r.Code == 200 {
			s.Error("a 304 without an entry became a 200")
		}
		s.Origin.Send(200, "real", fresh)
		s.Get("/").Miss().Body("real")
	})
}

func TestHeadReportsTheLengthOfTheGet(t *testing.T) {
	scenario.Each(t, named("announced", "chunked"), func(s *scenario.S, framing string) {
		s.Origin.Handle(func(c *scenario.Call) {
			if framing == "announced" {
				c.Send(200, "hello", fresh)
				return
			}
			c.Head(200, fresh, chunked)
			c.Write(scenario.Chunk("hello") + scenario.Chunk(""))
		})
		s.Get("/").Miss()
		s.Do("HEAD", "/").Hit().Has(length(5))
		s.Get("/").Hit().Body("hello")
	})
}

func TestHeadNeverBecomesABody(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(200, "hello", fresh)
		s.Do("HEAD", "/").Miss().Has(length(5))
		s.Get("/").Body("hello")

		s.Origin.Hold()
		head := s.Dial().Request("HEAD", "/together")
		call := s.Origin.Next()
		s.Origin.Send(200, "hello", fresh)
		s.Get("/together").Body("hello")
		call.Send(200, "hello", fresh)
		head.Response().Has(length(5))
		s.Get("/together").Hit().Body("hello")
	})
}

func TestHeadResponseUpdatesTheGetEntry(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(200, "hello", fresh, etag, "X-Kept: 1", "X-Version: 1")
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Send(200, "hello", cc("max-age=600"), etag, "X-Version: 2")
		s.Do("HEAD", "/").Miss().Status(200).Has("X-Version: 2", length(5))
		s.Get("/").Hit().Body("hello").Has("X-Version: 2", "X-Kept: 1")
		lastsExactly(s, "/", 600)
	})
}

func TestHeadResponseThatDisagreesMakesTheEntryStale(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"tag":    {`ETag: "v2"`, modified, "hello"},
		"date":   {etag, "Last-Modified: " + date(-5), "hello"},
		"length": {etag, modified, "hello!"},
	}, func(s *scenario.S, changed fields) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Send(200, "first", fresh, etag, modified)
		s.Get("/").Miss()
		s.Origin.Send(200, changed[2], fresh, changed[0], changed[1])
		s.Do("HEAD", "/", cc("no-cache")).Miss()
		s.Get("/").Body(changed[2])
	})
}
