package proxy_test

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

const digits = "0123456789"

// serveFile makes the origin a file server that knows ranges and validators.
func serveFile(s *scenario.S, content string, fields ...string) {
	s.Origin.Handle(func(c *scenario.Call) {
		w := httptest.NewRecorder()
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Etag", `"v1"`)
		http.ServeContent(w, c.Request, "", scenario.Epoch.Add(-100*time.Second), strings.NewReader(content))
		var head strings.Builder
		_ = w.Header().Write(&head)
		c.Send(w.Code, w.Body.String(), append(strings.Split(strings.TrimSpace(head.String()), "\r\n"), fields...)...)
	})
}

func TestRangeIsTheSameOnAMissAndOnAHit(t *testing.T) {
	type answer struct {
		request            fields
		status             int
		contentRange, body string
	}
	whole := func(request ...string) answer { return answer{request, 200, "", digits} }
	scenario.Each(t, map[string]answer{
		"closed":               {fields{"Range: bytes=2-4"}, 206, "2-4/10", "234"},
		"one byte":             {fields{"Range: bytes=0-0"}, 206, "0-0/10", "0"},
		"open":                 {fields{"Range: bytes=7-"}, 206, "7-9/10", "789"},
		"all":                  {fields{"Range: bytes=0-"}, 206, "0-9/10", digits},
		"suffix":               {fields{"Range: bytes=-2"}, 206, "8-9/10", "89"},
		"long suffix":          {fields{"Range: bytes=-99"}, 206, "0-9/10", digits},
		"past the end":         {fields{"Range: bytes=8-99"}, 206, "8-9/10", "89"},
		"end beyond 64 bits":   {fields{"Range: bytes=8-99999999999999999999"}, 206, "8-9/10", "89"},
		"unit in another case": {fields{"Range: Bytes=2-4"}, 206, "2-4/10", "234"},
		"unsatisfiable":        {fields{"Range: bytes=10-"}, 416, "*/10", ""},
		"empty suffix":         {fields{"Range: bytes=-0"}, 416, "*/10", ""},
		"If-Range tag":         {fields{"Range: bytes=2-4", `If-Range: "v1"`}, 206, "2-4/10", "234"},
		"If-Range date":        {fields{"Range: bytes=2-4", "If-Range: " + date(-100)}, 206, "2-4/10", "234"},
		"not modified":         {fields{"Range: bytes=2-4", `If-None-Match: "v1"`}, 304, "", ""},
		"If-Range other tag":   whole("Range: bytes=2-4", `If-Range: "v0"`),
		"If-Range weak tag":    whole("Range: bytes=2-4", `If-Range: W/"v1"`),
		"If-Range later date":  whole("Range: bytes=2-4", "If-Range: "+date(-50)),
		"If-Range, too far":    whole("Range: bytes=50-", `If-Range: "v0"`),
		"backwards":            whole("Range: bytes=4-2"),
		"signed":               whole("Range: bytes=+2-4"),
		"letters":              whole("Range: bytes=a-b"),
		"no ranges":            whole("Range: bytes="),
		"other unit":           whole("Range: lines=2-4"),
	}, func(s *scenario.S, want answer) {
		serveFile(s, digits, fresh, "X-Stored: 1")
		check := func(r *scenario.Response) {
			s.Helper()
			if r.Status(want.status); want.contentRange != "" {
				r.Has("Content-Range: bytes " + want.contentRange)
			}
			if want.body != "" {
				r.Body(want.body).Has(length(len(want.body)), "X-Stored: 1", etag)
			}
		}
		check(s.Get("/", want.request...).Miss())
		s.Get("/").Status(200).Body(digits).Lacks("Content-Range")
		check(s.Get("/", want.request...).Hit())
	})
}

func TestUnsatisfiableRangeCanBeReadButNotCached(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		const anyOrigin = "Access-Control-Allow-Origin: *"
		serveFile(s, digits, fresh, anyOrigin)
		s.Get("/").Miss()
		s.Advance(7 * time.Second)
		s.Get("/", "Range: bytes=10-").Hit().Status(416).Has("Age: 7", anyOrigin).Lacks("Cache-Control", "Content-Type")
	})
}

func TestSeveralRanges(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		content := noise(1000)
		serveFile(s, content, fresh)
		miss := s.Get("/", "Range: bytes=0-9, 500-509,-5").Miss()
		s.Get("/").Body(content)
		hit := s.Get("/", "Range: bytes=0-9, 500-509,-5").Hit().Status(miss.Code)
		for _, r := range []*scenario.Response{miss, hit} {
			// A server may answer any range with the whole (RFC 9110 §14.2).
			if r.Code == 200 {
				r.Body(content)
				continue
			}
			_, params, err := mime.ParseMediaType(r.Status(206).Header.Get("Content-Type"))
			s.Must(err)
			parts := multipart.NewReader(strings.NewReader(r.Text), params["boundary"])
			for _, span := range [][2]int{{0, 9}, {500, 509}, {995, 999}} {
				part, err := parts.NextPart()
				s.Must(err)
				got, err := io.ReadAll(part)
				s.Must(err)
				if string(got) != content[span[0]:span[1]+1] || part.Header.Get("Content-Range") != fmt.Sprintf("bytes %d-%d/1000", span[0], span[1]) {
					s.Errorf("wrong part for %v: %v", span, part.Header)
				}
			}
		}
	})
}

func TestOverlappingRangesDoNotMultiplyTheBody(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(200, noise(10*kib), fresh)
		s.Get("/").Miss()
		if r := s.Get("/", "Range: bytes=0-"+strings.Repeat(",0-", 500)); len(r.Text) > 30*kib {
			s.Errorf("got %d bytes of a 10 KiB object", len(r.Text))
		}
	})
}

func TestWithoutSlicesARangeThatMissesFillsTheWholeObject(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.SliceSize = proxy.SlicesOff
		client := s.Start("/", "Range: bytes=2-4")
		call := s.Origin.Next().Lacks("Range")
		call.Head(200, fresh, length(10))
		call.Write("01234")
		client.Response().Status(206).Body("234")
		call.Write("56789")
		s.Get("/").Calls(0).Body(digits)
	})
}

func TestRangesAcrossALargeObject(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		content := noise(3*mib + 7)
		serveFile(s, content, fresh)
		s.Get("/hit").Miss()
		for i, span := range [][2]int{{0, 0}, {32*kib - 1, 32 * kib}, {64 * kib, 128*kib - 1}, {mib - 1, 2*mib + 1}, {3 * mib, 3*mib + 6}} {
			for _, target := range []string{"/hit", fmt.Sprint("/miss", i)} {
				s.Get(target, fmt.Sprintf("Range: bytes=%d-%d", span[0], span[1])).Status(206).Body(content[span[0] : span[1]+1])
			}
		}
	})
}

func TestWithoutSlicesARangeFarIntoAColdObjectGoesToTheOrigin(t *testing.T) {
	scenario.Each(t, named("bytes=104857590-", "bytes=-10"), func(s *scenario.S, span string) {
		s.Config.SliceSize = proxy.SlicesOff
		s.Origin.Handle(func(c *scenario.Call) {
			if c.Header.Get("Range") == span {
				c.Send(206, digits, fresh, "Content-Range: bytes 104857590-104857599/104857600")
			} else {
				c.Head(200, fresh, length(100*mib))
			}
		})
		s.Get("/", "Range: "+span).Status(206).Body(digits)
	})
}

func TestRangeOfWhatCannotBeStored(t *testing.T) {
	scenario.Each(t, map[string]string{"private": cc("private"), "too large": fresh}, func(s *scenario.S, field string) {
		s.Config.Limits.ObjectSize = 5
		serveFile(s, digits, field)
		for range 2 {
			s.Get("/", "Range: bytes=2-4").Status(206).Body("234")
		}
		s.Origin.Last().Has("Range: bytes=2-4")
		s.Get("/").Miss().Status(200).Body(digits)
	})
}

func TestRangeOfAFillOfUnknownLength(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) {
			c.Head(200, fresh, chunked)
			c.Write(scenario.Chunk(digits) + scenario.Chunk(""))
		})
		// This origin ignores ranges, so the whole is a fair answer until it is stored.
		if r := s.Get("/", "Range: bytes=-3"); r.Code == 200 {
			r.Body(digits)
		} else {
			r.Status(206).Body("789")
		}
		s.Get("/").Body(digits)
		s.Get("/", "Range: bytes=-3").Hit().Status(206).Body("789")
	})
}

func TestRangeAppliesOnlyToAGetOfA200(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(404, digits, fresh)
		s.Get("/404", "Range: bytes=2-4").Miss().Status(404).Body(digits)
		s.Get("/404", "Range: bytes=2-4").Hit().Status(404).Body(digits)
		s.Origin.Send(200, digits, fresh)
		s.Get("/").Miss()
		s.Do("HEAD", "/", "Range: bytes=2-4").Hit().Status(200).Has(length(10))
	})
}

func TestRangeAfterRevalidation(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		serveFile(s, digits, fresh)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Get("/", "Range: bytes=2-4").Miss().Status(206).Body("234")
		s.Advance(expiry)
		s.Origin.Send(200, "abcdefghij", fresh, `ETag: "v2"`)
		s.Get("/", "Range: bytes=5-", `If-Range: "v1"`).Miss().Status(200).Body("abcdefghij")
	})
}

func TestPartialResponseThatNobodyAskedForIsPassedOn(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) {
			if c.Header.Get("Range") == "bytes=2-4" {
				c.Send(206, "234", fresh, "Content-Range: bytes 2-4/10")
			} else {
				c.Send(206, digits, fresh, "Content-Range: bytes 0-9/10")
			}
		})
		s.Get("/a").Miss().Status(206).Body(digits)
		s.Get("/b", "Range: bytes=2-4").Status(206).Body("234")
	})
}

func TestOriginsAnswerToARangeIsNotServedToOthers(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		serveFile(s, digits, fresh)
		s.Get("/", "Range: bytes=999999999-").Status(416)
		s.Get("/").Status(200).Body(digits)
	})
}
