package proxy_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	html         = "Content-Type: text/html; charset=utf-8"
	takesGzip    = "Accept-Encoding: gzip"
	takesBrotli  = "Accept-Encoding: br"
	takesAll     = "Accept-Encoding: gzip, deflate, br, zstd"
	variesByCode = "Vary: Accept-Encoding"
)

// markup returns n bytes of text that compress well, and differ from place to place.
func markup(version string, n int) string {
	var text strings.Builder
	for i := 0; text.Len() < n; i++ {
		fmt.Fprintf(&text, "<li class=\"item\"><a href=\"/items/\">Item %d of %s</a></li>\n", i, version)
	}
	return text.String()[:n]
}

func pack(s *scenario.S, text, coding string) string {
	var body bytes.Buffer
	var w io.WriteCloser
	switch coding {
	case "gzip":
		w = gzip.NewWriter(&body)
	case "br":
		w = brotli.NewWriterLevel(&body, 1)
	case "zstd":
		w, _ = zstd.NewWriter(&body, zstd.WithEncoderConcurrency(1))
	default:
		return text
	}
	_, err := io.WriteString(w, text)
	s.Must(err)
	s.Must(w.Close())
	return body.String()
}

// wantText checks a response's text, whatever its coding, and returns that coding.
func wantText(s *scenario.S, r *scenario.Response, want string) string {
	s.Helper()
	var text io.Reader = strings.NewReader(r.Finish().Text)
	var err error
	coding := r.Header.Get("Content-Encoding")
	switch coding {
	case "gzip":
		text, err = gzip.NewReader(text)
	case "br":
		text = brotli.NewReader(text)
	case "zstd":
		text, err = zstd.NewReader(text, zstd.WithDecoderConcurrency(1))
	}
	s.Must(err)
	got, err := io.ReadAll(text)
	if err != nil || string(got) != want {
		s.Fatalf("got %d bytes in %q, want %d: %v\n%.80q", len(got), coding, len(want), err, got)
	}
	r.Lacks("Scion-Body")
	return coding
}

// awaitCoding returns the first hit in a further encoding.
func awaitCoding(s *scenario.S, target, coding, want string) (r *scenario.Response) {
	s.Helper()
	s.Eventually("there is "+coding, func() bool {
		r = s.Get(target, "Accept-Encoding: "+coding).Hit()
		return wantText(s, r, want) == coding
	})
	return r
}

func TestOneFetchServesEveryCoding(t *testing.T) {
	scenario.Each(t, named("identity", "gzip", "br", "zstd"), func(s *scenario.S, sent string) {
		s.Config.Compress = true
		text := markup("v1", 200*kib)
		s.Origin.Send(200, pack(s, text, sent), fresh, etag, html, variesByCode, "Content-Encoding: "+sent)
		if coding := wantText(s, s.Get("/", takesAll).Miss().Has(variesByCode), text); coding != "gzip" {
			s.Errorf("the first client got %q", coding)
		}
		s.Origin.Last().Has(takesGzip)
		stored := s.Proxy().Status().Bytes
		if stored > int64(len(text))/4 {
			s.Errorf("%d bytes of text take %d", len(text), stored)
		}
		tags := map[string]bool{}
		for _, coding := range (fields{"", "gzip", "br", "zstd"}) {
			got := awaitCoding(s, "/", coding, text).Has(variesByCode)
			tag, takes := got.Header.Get("ETag"), "Accept-Encoding: "+coding
			tags[strings.TrimPrefix(tag, "W/")] = true
			s.Get("/", takes, "If-None-Match: "+tag).Status(304).Has("ETag: "+tag, variesByCode).Lacks("Content-Encoding")
			s.Get("/", takesAll, "If-None-Match: "+tag).Status(304).Has("ETag: " + tag)
			if coding != "" {
				s.Get("/", "If-None-Match: "+tag).Status(200).Body(text)
				s.Do("HEAD", "/", takes).Hit().Has("Content-Encoding: "+coding, length(len(got.Text)), "ETag: "+tag)
			}
		}
		s.Get("/", "Range: bytes=100000-100009").Hit().Status(206).Body(text[100000:100010]).Has(variesByCode, "Content-Range: bytes 100000-100009/204800")
		if len(tags) != 4 || s.Proxy().Status().Bytes <= stored {
			s.Errorf("the tags are %v, and the charge went from %d to %d", tags, stored, s.Proxy().Status().Bytes)
		}
		s.Origin.Called(1)
		s.Purge(proxy.Purge{URL: "/"}, 1)
		if left := s.Proxy().Status().Bytes; left != 0 {
			s.Errorf("%d bytes outlast the purge", left)
		}
		nothingInFlight(s)
	})
}

func TestClientsOfEveryCodingShareAFill(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		text := markup("v1", 100*kib)
		s.Origin.Hold()
		plain, call := s.Start("/"), s.Origin.Next()
		zipped, other := s.Start("/", takesGzip), s.Start("/", takesBrotli)
		s.Waiting(3)
		call.Send(200, text, fresh, etag, html, "Vary: Accept-Encoding, Accept")
		plain.Response().Body(text).Has(etag, length(len(text)))
		wantText(s, zipped.Response().Has("Content-Encoding: gzip", `ETag: W/"v1-gzip"`), text)
		wantText(s, other.Response(), text)
		s.Eventually("Brotli is made without a hit", func() bool { return entries(s) == 2 })
		s.Do("HEAD", "/").Hit().Has(length(len(text)), etag).Lacks("Content-Encoding")
		s.Origin.Called(1)
	})
}

func TestHeadThatMissesDescribesTheGet(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"text": {fresh, html}, "private": {cc("private"), html}, "an image": {fresh, "Content-Type: image/png"},
		"gzip": {fresh, html, "Content-Encoding: gzip"}, "br": {fresh, html, "Content-Encoding: br"},
	}, func(s *scenario.S, sent fields) {
		s.Config.Compress = true
		s.Origin.Send(200, pack(s, markup("v1", 9*kib), s.Case), append(sent, etag, "Accept-Ranges: bytes")...)
		for i, request := range []fields{{takesAll}, {takesBrotli}, {}, {takesAll, cc("no-transform")}, {takesAll, cc("no-store")}} {
			target := fmt.Sprint("/", i)
			head := s.Do("HEAD", target, request...).Miss().Status(200)
			offered := s.Origin.Last().Header.Get("Accept-Encoding")
			get := s.Get(target, request...)
			for _, name := range (fields{"Content-Encoding", "ETag", "Vary", "Accept-Ranges", "Scion-Body"}) {
				if head.Header.Get(name) != get.Header.Get(name) {
					s.Errorf("with %q, HEAD has %s %q and GET %q", request, name, head.Header.Get(name), get.Header.Get(name))
				}
			}
			if size := head.Header.Get("Content-Length"); size != "" && size != fmt.Sprint(len(get.Text)) {
				s.Errorf("with %q, HEAD announces %s bytes of %d", request, size, len(get.Text))
			}
			if i == 0 {
				s.Origin.Last().Has("Accept-Encoding: " + offered)
			}
		}
	})
}

func TestHeadThatMissesKnowsTheTagOfAnEncoding(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		s.Origin.Send(200, markup("v1", 9*kib), fresh, etag, html)
		s.Do("HEAD", "/", takesAll, `If-None-Match: W/"v1-br"`).Miss().Status(304).Has(`ETag: W/"v1-br"`, variesByCode)
	})
}

func TestRangesOfCompressedText(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress, s.Config.SliceSize = true, 64*kib
		text := markup("v1", 200*kib)
		s.Origin.Send(200, text, fresh, etag, html, "Accept-Ranges: bytes", "Last-Modified: "+date(-100))
		s.Get("/", takesAll, "Range: bytes=5-9").Miss().Status(206).Body(text[5:10]).Lacks("Content-Encoding")
		s.Get("/", takesGzip).Hit().Has("Content-Encoding: gzip").Lacks("Accept-Ranges")
		s.Get("/", takesAll, "Range: bytes=-3", `If-Range: "v1"`).Status(206).Body(text[len(text)-3:]).Has(etag, "Accept-Ranges: bytes")
		s.Get("/", "Range: bytes=0-1", "If-Range: "+date(-100)).Status(206).Body(text[:2])
		s.Get("/", "Range: bytes=999999-").Status(416)
		if parts := s.Get("/", "Range: bytes=0-19,70000-70019").Status(206).Finish().Text; !strings.Contains(parts, text[70000:70020]+"\r\n") {
			s.Errorf("the parts are %q", parts)
		}
		// These clients may hold the beginning of the gzip.
		for _, condition := range (fields{`W/"v1-gzip"`, date(-100)}) {
			wantText(s, s.Get("/", takesGzip, "Range: bytes=9-", "If-Range: "+condition).Status(200), text)
		}
		s.Origin.Called(1)
	})
}

func TestEncodingsFollowTheirResponse(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		first, second := markup("v1", 9*kib), markup("v2", 9*kib)
		s.Origin.Send(200, first, fresh, etag, html)
		s.Get("/").Miss().Body(first)
		awaitCoding(s, "/", "br", first)

		s.Purge(proxy.Purge{URL: "/", Soft: true}, 1)
		s.Origin.Send(304, "", fresh, etag, "Scion-Body: gzip other", "X-New: 1")
		wantText(s, s.Get("/", takesBrotli).Miss().Has("Content-Encoding: br", "X-New: 1"), first)
		s.Origin.Last().Has(`If-None-Match: "v1"`)
		s.Get("/").Hit().Body(first).Has(etag, variesByCode)

		var snapshot bytes.Buffer
		_, err := s.Proxy().SaveSnapshot(&snapshot)
		s.Must(err)
		s.Purge(proxy.Purge{All: true}, 1)
		_, err = s.Proxy().LoadSnapshot(&snapshot)
		s.Must(err)
		wantText(s, s.Get("/", takesAll).Hit().Has("Content-Encoding: br"), first)

		// Even under the same tag, a new body gets nothing of the old one.
		s.Advance(expiry)
		s.Origin.Send(200, second, fresh, etag, html)
		wantText(s, s.Get("/", takesAll).Miss(), second)
		awaitCoding(s, "/", "br", second)
	})
}

func TestNoEncodingBringsBackAnOldBody(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		for version := range 20 {
			text := markup(fmt.Sprint(version), 100*kib)
			s.Origin.Send(200, text, fresh, etag, html)
			for range 3 {
				wantText(s, s.Get("/", takesAll), text)
			}
			s.Purge(proxy.Purge{URL: "/", Soft: version%2 == 0}, 1)
		}
	})
}

func TestWhatIsNotCompressed(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"private":      {cc("private"), html},
		"a cookie":     {fresh, html, "Set-Cookie: a=1"},
		"one user's":   {fresh, html, "Vary: Cookie"},
		"no-transform": {cc("max-age=60, No-Transform"), html},
		"a digest":     {fresh, html, "Content-Digest: sha-256=:AA==:"},
		"an image":     {fresh, "Content-Type: image/png"},
		"no type":      {fresh},
		"events":       {fresh, "Content-Type: text/event-stream"},
	}, func(s *scenario.S, head fields) {
		s.Config.Compress = true
		text := markup("v1", 2*kib)
		s.Origin.Send(200, text, head...)
		for range 2 {
			s.Get("/", takesAll, "Cookie: a=1").Body(text).Lacks("Content-Encoding")
		}
	})
}

func TestNoTransformGetsTheOriginsBytes(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		text := markup("v1", 2*kib)
		s.Origin.Send(200, text, fresh, etag, html)
		s.Get("/", takesAll, cc("no-transform")).Miss().Body(text).Has(etag)
		s.Get("/", takesAll, cc("no-transform")).Hit().Body(text)
		s.Advance(expiry)
		s.Origin.Handle(func(c *scenario.Call) {
			if c.Header.Get("If-None-Match") != "" {
				c.Send(304, "", cc("max-age=60, no-transform"), etag)
				return
			}
			c.Send(200, text, cc("max-age=60, no-transform"), etag, html)
		})
		s.Get("/", takesAll).Body(text)

		packed := pack(s, text, "br")
		s.Origin.Send(200, packed, fresh, html, "Content-Encoding: br")
		wantText(s, s.Get("/br", takesBrotli), text)
		s.Get("/br", takesBrotli, cc("no-transform")).Calls(1).Body(packed)
	})
}

func TestCompressionHoldsNoStreamBack(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		s.Origin.Hold()
		zipped, call := s.Start("/", takesGzip), s.Origin.Next()
		plain := s.Start("/")
		s.Waiting(2)
		call.Head(200, fresh, html, chunked)
		call.Chunk("first")
		decoded, plainResponse := zipped.Next().Has("Content-Encoding: gzip"), plain.Next().Reads("first")
		text, err := gzip.NewReader(decoded.Stream())
		s.Must(err)
		call.Chunk("second")
		plainResponse.Reads("second")
		got := make([]byte, len("firstsecond"))
		if _, err := io.ReadFull(text, got); err != nil || string(got) != "firstsecond" {
			s.Fatalf("got %q: %v", got, err)
		}
		call.HangUp()
		plainResponse.Breaks()
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
	})
}

func TestDamagedGzipNeverEndsWellAndIsNotStored(t *testing.T) {
	scenario.Each(t, map[string]func(string) string{
		"no trailer":     func(body string) string { return body[:len(body)-8] },
		"half":           func(body string) string { return body[:len(body)/2] },
		"a changed byte": func(body string) string { return body[:999] + string([]byte{^body[999]}) + body[1000:] },
		"a wrong size":   func(body string) string { return body[:len(body)-1] + "\x01" },
		"text after it":  func(body string) string { return body + "<!-- cached -->" },
		"no gzip at all": func(string) string { return markup("v1", kib) },
	}, func(s *scenario.S, damage func(string) string) {
		s.Config.Compress = true
		text := markup("v1", 400*kib)
		packed, head := pack(s, text, "gzip"), fields{fresh, etag, html, "Content-Encoding: gzip"}
		for _, framing := range (fields{"a length", "chunks"}) {
			s.Origin.Handle(func(c *scenario.Call) {
				if framing == "a length" {
					c.Send(200, damage(packed), head...)
					return
				}
				c.Head(200, append(head, chunked)...)
				c.Write(scenario.Chunk(damage(packed)) + scenario.Chunk(""))
			})
			for _, takes := range (fields{takesGzip, takesBrotli, "Accept-Encoding: identity"}) {
				s.Start("/", takes).Fails()
			}
		}
		s.Origin.Send(200, packed, head...)
		s.Get("/", takesGzip).Miss().Body(packed)
		s.Get("/").Hit().Body(text)
		nothingInFlight(s)
	})
}

func TestOriginsGzipIsNotHeldBack(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		packed := pack(s, markup("v1", 9*kib), "gzip")
		client, call := s.Start("/", takesGzip), s.Origin.Next()
		call.Head(200, fresh, html, "Content-Encoding: gzip", length(len(packed)))
		call.Write(packed[:50])
		response := client.Next().Reads(packed[:50])
		call.Write(packed[50:])
		response.Finish().Body(packed)
	})
}

func TestCompressionCanBeTurnedOnAndOff(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		text := markup("v1", 2*kib)
		s.Origin.Send(200, text, fresh, etag, html)
		s.Get("/", takesAll).Miss().Body(text).Lacks("Vary")
		s.Config.Compress = true
		s.Reload()
		s.Advance(expiry)
		s.Get("/", takesAll).Miss().Has("Content-Encoding: gzip")
		s.Origin.Last().Lacks("If-None-Match")
		s.Config.Compress = false
		s.Reload()
		s.Get("/", takesAll).Miss().Body(text)
		s.Get("/", takesAll).Hit().Body(text)
	})
}

func TestSnapshotOfCompressedTextStillOpens(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		// The URL is in the keys, and the address is not.
		s.Config = proxy.Config{
			Compress: true, Now: s.Now, Routes: []proxy.Route{{Origin: "site"}},
			Origins: map[string]proxy.Origin{"site": {URL: "http://site.test", Addresses: fields{strings.TrimPrefix(s.Origin.URL, "http://")}}},
		}
		text := markup("v1", 2*kib)
		sample, err := os.ReadFile("testdata/snapshot-3")
		s.Must(err)
		_, err = s.Proxy().LoadSnapshot(bytes.NewReader(sample))
		s.Must(err)
		s.Get("/", "Host: example.com").Hit().Body(text).Has(etag)
		wantText(s, s.Get("/", "Host: example.com", takesAll).Hit().Has("Content-Encoding: br"), text)
	})
}

// entries counts responses and their further encodings.
func entries(s *scenario.S) int {
	n, err := s.Proxy().SaveSnapshot(io.Discard)
	s.Must(err)
	return n
}

func TestTextShorterThanAnnouncedIsNotStored(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		text := markup("v1", 2*kib)
		s.Origin.Handle(func(c *scenario.Call) {
			c.Head(206, fresh, etag, html, chunked, "Content-Range: bytes 0-2047/2048")
			c.Write(scenario.Chunk(text[:kib]) + "0\r\n\r\n")
		})
		s.Start("/", "Range: bytes=0-").Fails()
		s.Origin.Send(200, text, fresh, etag, html)
		s.Get("/").Miss().Body(text)
	})
}
