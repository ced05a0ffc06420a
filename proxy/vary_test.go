package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestVaryMatching(t *testing.T) {
	type requests struct {
		vary          string
		first, second fields
		shared        bool
	}
	const language = "Accept-Language"
	scenario.Each(t, map[string]requests{
		"same value":            {"A", fields{"A: 1", "B: 1"}, fields{"a: 1", "B: 2"}, true},
		"other value":           {"A", fields{"A: 1"}, fields{"A: 2"}, false},
		"case of a value":       {"A", fields{"A: x"}, fields{"A: X"}, false},
		"case of the name":      {"x-nAME", fields{"X-Name: 1"}, fields{"X-Name: 2"}, false},
		"both absent":           {"A", nil, nil, true},
		"absent, then present":  {"A", nil, fields{"A: 1"}, false},
		"present, then absent":  {"A", fields{"A: 1"}, nil, false},
		"empty is not absent":   {"A", fields{"A:"}, nil, false},
		"all of three match":    {"A, B,C", fields{"A: 1", "C: 3"}, fields{"C: 3", "A: 1"}, true},
		"last of three differs": {"A, B,C", fields{"A: 1", "B: 2", "C: 3"}, fields{"A: 1", "B: 2", "C: 4"}, false},
		"values change places":  {"A, B", fields{"A: 1"}, fields{"B: 1"}, false},
		"values run together":   {"A, B", fields{"A: 1,2", "B: 3"}, fields{"A: 1", "B: 2,3"}, false},
		"second Vary line":      {"A\r\nVary: B", fields{"A: 1", "B: 1"}, fields{"A: 1", "B: 2"}, false},
		"empty Vary":            {"", fields{"A: 1"}, fields{"A: 2"}, true},
		"star":                  {"*", nil, nil, false},
		"star last":             {"A, *", nil, nil, false},
		"star first":            {"*, A", nil, nil, false},
		"star after nothing":    {", *", nil, nil, false},
		"star on a second line": {"\r\nVary: *", nil, nil, false},
		"lines are joined":      {"A", fields{"A: 1, 2"}, fields{"A: 1", "A: 2"}, true},
		"second line differs":   {"A", fields{"A: 1", "A: 2"}, fields{"A: 1", "A: 3"}, false},
		"a second line is new":  {"A", fields{"A: 1"}, fields{"A: 1", "A: 3"}, false},
		"space around commas":   {"A", fields{"A: 1,2"}, fields{"A:  1 ,\t2 "}, true},
		"space inside quotes":   {"A", fields{`A: "1,2"`}, fields{`A: "1, 2"`}, false},
		"order of members":      {"A", fields{"A: 1, 2"}, fields{"A: 2, 1"}, false},
		"cookies":               {"Cookie", fields{"Cookie: id=1"}, fields{"Cookie: id=2"}, false},
		"language case":         {language, fields{language + ": en-US, de"}, fields{language + ": EN-us,De"}, true},
		"language order":        {language, fields{language + ": en, de"}, fields{language + ": de, en"}, true},
		"language weights":      {language, fields{language + ": en, de;q=0.5"}, fields{language + ": de, en;q=0.5"}, false},
	}, func(s *scenario.S, c requests) {
		s.Origin.Reply(200, fresh, "Vary: "+c.vary)
		s.Get("/", c.first...).Miss()
		s.Get("/", c.second...).HitIf(c.shared)
	})
}

func TestVariantsLiveSideBySide(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, "Vary: A")
		s.Get("/", "A: 1").Miss().Says("fwd=uri-miss", "stored")
		s.Get("/", "A: 2").Miss().Says("fwd=vary-miss", "stored")
		s.Get("/").Miss()
		s.Get("/", "A: 1").Hit().From(1).Has("Vary: A")
		s.Get("/", "A: 2").Hit().From(2)
		s.Get("/").Hit().From(3)
	})
}

func TestVaryMayChangeBetweenResponses(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, "Vary: A")
		s.Get("/", "A: 1").Miss()
		s.Origin.Reply(200, fresh, "Vary: B")
		s.Get("/", "A: 2", "B: 1").Miss()
		s.Get("/", "A: 3", "B: 1").Hit().From(2)
		s.Get("/", "A: 3", "B: 2").Miss()
	})
}

func TestVaryAddedByA304Counts(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/", "A: 1").Miss()
		s.Advance(expiry)
		s.Origin.Reply(304, fresh, etag, "Vary: A")
		s.Get("/", "A: 1").Miss().From(1)
		s.Origin.Reply(200, fresh, "Vary: A")
		s.Get("/", "A: 2").Miss().From(3)
	})
}

// A field that Connection names never reaches the origin, so its answer must
// not be filed under that field's value.
func TestHopByHopRequestFieldPoisonsNoVariant(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "for "+c.Header.Get("A"), fresh, "Vary: A") })
		s.Get("/", "A: 1", "Connection: A").Miss().Body("for ")
		s.Get("/", "A: 1").Body("for 1")
	})
}

func TestVariantsAreLimited(t *testing.T) {
	scenario.Each(t, map[string]int{"default": 0, "set": 3}, func(s *scenario.S, limit int) {
		s.Config.Limits.Variants = limit
		if limit == 0 {
			limit = 32
		}
		s.Origin.Reply(200, fresh, "Vary: A")
		for i := range limit + 2 {
			s.Get("/", fmt.Sprint("A: ", i)).Miss()
			s.Advance(time.Millisecond)
		}
		if got := s.Proxy().Status().Objects; got != limit {
			s.Errorf("%d variants are stored, want %d", got, limit)
		}
		s.Get("/", fmt.Sprint("A: ", limit+1)).Hit()
		s.Get("/", "A: 2").Hit()
		s.Get("/", "A: 0").Miss()
	})
}

// compressing is an origin that uses the first of its codings that it is offered.
func compressing(codings ...string) func(*scenario.Call) {
	return func(c *scenario.Call) {
		for _, coding := range codings {
			if strings.Contains(c.Header.Get("Accept-Encoding"), coding) {
				c.Send(200, coding, fresh, "Vary: Accept-Encoding", "Content-Encoding: "+coding)
				return
			}
		}
		c.Send(200, "plain", fresh, "Vary: Accept-Encoding")
	}
}

func TestSpellingsOfAcceptEncodingShareVariants(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(compressing("gzip"))
		for _, offer := range []string{
			"gzip", "GZIP", "gzip, deflate", "deflate,gzip", "gzip;q=1.0, identity; q=0.5", "gzip, deflate, sdch", "gzip, x-1", "gzip, x-2",
			"gzip, deflate, br", "br, gzip", "br;q=1.0, gzip;q=0.8, *;q=0.1", "gzip, deflate, br, zstd", "zstd, br, gzip", "deflate, gzip, br, zstd",
		} {
			s.Get("/", "Accept-Encoding: "+offer).Body("gzip")
		}
		if calls := s.Origin.Count(); calls > 4 {
			s.Errorf("the spellings made %d variants, want a few", calls)
		}
	})
}

func TestNoClientGetsACodingThatItDidNotOffer(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(compressing("zstd", "br", "gzip"))
		for range 2 {
			for _, step := range [][2]string{
				{"gzip, deflate, br, zstd", "zstd"}, {"gzip, br", "br"}, {"gzip", "gzip"}, {"br", "br"}, {"gzip, br;q=0", "gzip"},
				{"gzip;q=0", "plain"}, {"gzip; Q=0.000", "plain"}, {"identity", "plain"}, {"", "plain"}, {"notgzip", "plain"}, {"*;q=0, identity", "plain"},
			} {
				s.Get("/", "Accept-Encoding: "+step[0]).Body(step[1])
			}
			s.Get("/").Body("plain").Lacks("Content-Encoding")
		}
	})
}

func TestCodedResponseWithoutVaryStaysFromPlainClients(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) {
			if strings.Contains(c.Header.Get("Accept-Encoding"), "gzip") {
				c.Send(200, "gzip", fresh, "Content-Encoding: gzip")
			} else {
				c.Send(200, "plain", fresh)
			}
		})
		s.Get("/", "Accept-Encoding: gzip").Miss().Body("gzip")
		s.Get("/", "Accept-Encoding: gzip").Hit().Body("gzip")
		s.Get("/").Body("plain")
		s.Get("/", "Accept-Encoding: identity").Body("plain")
	})
}

func TestOriginIsSentTheAcceptEncodingOfTheKey(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Header.Get("Accept-Encoding"), fresh, "Vary: Accept-Encoding") })
		for i, offer := range []string{"gzip, deflate", "gzip", "gzip, odd", "br, gzip", "gzip;q=0.5, br", "odd", "identity", "*"} {
			alone := s.Get(fmt.Sprint("/", i), "Accept-Encoding: "+offer).Miss()
			s.Get("/shared", "Accept-Encoding: "+offer).Body(alone.Text)
		}
	})
}

func TestOneCompressedCopyServesAllWhoAcceptIt(t *testing.T) {
	scenario.Each(t, named("gzip, deflate, br, zstd", "gzip, deflate, br", "gzip"), func(s *scenario.S, first string) {
		offers := fields{"Accept-Encoding: gzip, deflate, br", "Accept-Encoding: gzip, deflate, br, zstd", "Accept-Encoding: gzip"}
		s.Origin.Handle(validating(fresh, etag, "Vary: Accept-Encoding", "Content-Encoding: gzip"))
		s.Get("/", "Accept-Encoding: "+first).Miss()
		for _, renewer := range offers {
			for _, offer := range offers {
				s.Get("/", offer).Hit().From(1).Has("Content-Encoding: gzip")
			}
			s.Advance(expiry)
			s.Get("/", renewer).Miss().Says("fwd-status=304")
		}
		if got := s.Proxy().Status().Objects; got != 1 {
			s.Errorf("%d copies are stored, want one", got)
		}
		s.Get("/", "Accept-Encoding: br, gzip;q=0").Miss()
	})
}

func TestPlainCopyServesNoClientThatOffersANewCoding(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(compressing("zstd"))
		s.Get("/", "Accept-Encoding: gzip, br").Miss().Body("plain")
		s.Get("/", "Accept-Encoding: gzip").Hit().Body("plain")
		s.Get("/", "Accept-Encoding: gzip, br, zstd").Miss().Body("zstd")
		s.Get("/", "Accept-Encoding: gzip, br").Hit().Body("plain")
	})
}

func TestCodingThatTheOriginDroppedIsNotAskedForAgain(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(compressing("br"))
		s.Get("/", "Accept-Encoding: gzip, br").Miss().Body("br")
		s.Advance(expiry)
		s.Origin.Handle(compressing("gzip"))
		s.Get("/", "Accept-Encoding: gzip, br").Miss().Body("gzip")
		s.Get("/", "Accept-Encoding: gzip, br").Hit().Body("gzip")
	})
}
