package h2_test

import (
	"crypto/tls"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"pgregory.net/rapid"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestLargeAndStalledStreamsStarveNoOther(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	large, small := s.stored(mib), s.stored(20*kib)
	c := s.dial(0)
	stalled := []uint32{c.Get(large), c.Get("/pass/1000000"), c.Get("/held/")}
	first, second := c.Get(large), c.Get(small)
	s.must(c.Sync())
	s.must(c.WriteWindowUpdate(first, mib))
	s.must(c.WriteWindowUpdate(second, mib))
	c.want(second, content(20*kib))
	if got := len(c.Stream(first).Body); got > 64*kib {
		t.Errorf("the small response waited for %d bytes of the large one", got)
	}
	c.want(first, content(mib))
	for _, id := range stalled {
		if r := c.Stream(id); len(r.Body) > 0 || r.Reset {
			t.Errorf("stream %d got %d bytes, reset %t", id, len(r.Body), r.Reset)
		}
	}
}

func TestBodiesArriveWholeAndWithinAnyWindows(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	sizes := map[string]int{"/size/0": 0, "/size/300": 300, "/size/16385": 16385, "/size/150000": 150000, "/pass/1": 1, "/pass/90000": 90000}
	rapid.Check(t, func(t *rapid.T) {
		initial := rapid.IntRange(0, 40_000).Draw(t, "initial window")
		raw, err := h2test.Dial(s.addr, h2test.ClientTLS(), initialWindow(uint32(initial)))
		s.must(err)
		defer raw.Conn.Close()
		c := client{raw, s}
		paths := rapid.SliceOfN(rapid.SampledFrom([]string{"/size/0", "/size/300", "/size/16385", "/size/150000", "/pass/1", "/pass/90000"}), 1, 5).Draw(t, "paths")
		// granted is by stream, with the connection's at 0.
		granted := map[uint32]int{0: 65535}
		for _, path := range paths {
			granted[c.Get(path)] = initial
		}
		for range rapid.IntRange(0, 12).Draw(t, "updates") {
			id := uint32(max(0, 2*rapid.IntRange(0, len(paths)).Draw(t, "stream")-1))
			increment := rapid.IntRange(1, 70_000).Draw(t, "increment")
			s.must(c.WriteWindowUpdate(id, uint32(increment)))
			granted[id] += increment
			s.must(c.Sync())
			total := 0
			for id, most := range granted {
				total += len(c.Stream(id).Body)
				if len(c.Stream(id).Body) > most || total > granted[0] {
					t.Fatalf("stream %d got %d of %d bytes, and all %d of %d", id, len(c.Stream(id).Body), most, total, granted[0])
				}
			}
		}
		s.must(c.WriteWindowUpdate(0, mib))
		s.must(c.WriteSettings(initialWindow(mib)))
		for i, path := range paths {
			c.want(uint32(2*i+1), content(sizes[path]))
		}
	})
}

func TestStalledHitKeepsItsPurgedBodyInFlight(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	path := s.stored(mib)
	c := s.dial(0)
	whole, part := c.Get(path), c.Get(path, "range: bytes=70000-199999")
	s.must(c.Sync())
	_, err := s.proxy.Purge(proxy.Purge{Prefix: "/"})
	s.must(err)
	if held := s.proxy.Status().BytesInFlight; held < mib/2 {
		t.Errorf("%d bytes are in flight", held)
	}
	s.must(c.WriteSettings(initialWindow(mib)))
	c.want(whole, content(mib))
	if r := c.await(part); r.Status != "206" || string(r.Body) != content(mib)[70000:200000] {
		t.Errorf("got status %s and %d bytes", r.Status, len(r.Body))
	}
	h2test.Eventually(s, "no body is held", func() bool { return s.proxy.Status().BytesInFlight == 0 })
}

func TestUploadWithContinueTrailerAndLongHeads(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("~", 40*kib)
	s := &site{TB: t}
	s.start(proxy.ServerConfig{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Long", r.Header.Get("Long"))
		w.Header().Set("Trailer", "Seen")
		_, _ = w.Write(body)
		w.Header().Set("Seen", r.Trailer.Get("Sum")+r.Trailer.Get("Unannounced")+" "+strings.Join(r.Header["Cookie"], "|"))
	}))
	c := s.dial(65535)
	s.must(c.WriteSettings(http2.Setting{ID: http2.SettingHeaderTableSize}))
	id := c.Open(h2test.Head("PUT", "/", "expect: 100-continue", "trailer: sum", "cookie: a=1", "long: "+long, "cookie: b=2"), false)
	r := c.Stream(id)
	s.must(c.Until(func() bool { return slices.Contains(r.Interim, "100") }))
	s.must(c.WriteData(id, false, []byte("body")))
	c.Headers(id, []string{"sum: 7", "unannounced: 8"}, true)
	c.want(id, "body")
	if !slices.Contains(r.Fields, "long: "+long) || !slices.Equal(r.Trailer, []string{"seen: 7 a=1; b=2"}) {
		t.Errorf("got %.50q and the trailer %q", r.Fields, r.Trailer)
	}
}

func TestRefusedUploadIsStoppedAndWhatWasOnItsWayIgnored(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(65535)
	id := c.Open(h2test.Head("POST", "/"+strings.Repeat("long", 4*kib)), false)
	s.must(c.WriteData(id, false, []byte("body")))
	c.Headers(id, []string{"sum: 7"}, true)
	c.want(c.Get("/"), "echo:")
	if r := c.Stream(id); r.Status != "414" || !r.Ended || !r.Reset || r.Code != http2.ErrCodeNo {
		t.Errorf("got %+v", r)
	}
}

func TestShutdownAnswersWhatWasSentBeforeItWasKnown(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	idle, c := s.dial(0), s.dial(65535)
	held := c.Get("/held/")
	s.must(idle.Sync())
	s.must(c.Sync())
	drained := make(chan error, 1)
	go func() { drained <- s.server.Shutdown(t.Context()) }()

	s.must(c.Until(func() bool { return c.GoAway != nil }))
	crossing := c.Get("/")
	ping, err := c.Next()
	s.must(err)
	s.must(c.WritePing(true, ping.(*http2.PingFrame).Data))
	late := c.Get("/")
	s.must(c.Until(func() bool { return c.GoAway.LastStreamID < late }))
	close(s.release)
	c.want(held, "echo:")
	// Only a client that took over a second to answer the ping is told to send it again.
	if c.GoAway.LastStreamID != held {
		c.want(crossing, "echo:")
	}
	c.wantGoAway(http2.ErrCodeNo)
	idle.wantGoAway(http2.ErrCodeNo)
	s.must(<-drained)
	if r := c.Stream(late); r.Status != "" {
		t.Errorf("a stream after the last got %+v", r)
	}
}

func TestIdleConnectionIsClosedButNotOneThatWaits(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{IdleTimeout: 10 * brief})
	waiting := s.dial(65535)
	held := waiting.Get("/held/")
	s.must(waiting.Sync())
	idle := s.dial(65535)
	idle.want(idle.Get("/"), "echo:")
	idle.wantGoAway(http2.ErrCodeNo)
	close(s.release)
	waiting.want(held, "echo:")
	if waiting.GoAway != nil {
		t.Errorf("got %v", waiting.GoAway)
	}
}

func TestIdleConnectionGivesUpAWideWindowThatOthersNeed(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	var clients []client
	for range 32 {
		c := s.dial(65535)
		id := c.Open(h2test.Head("POST", "/held/"), false)
		for i := range 3 {
			s.must(c.WriteData(id, i == 2, make([]byte, 16*kib)))
		}
		if len(clients) == 0 {
			s.must(c.WriteRSTStream(id, http2.ErrCodeCancel))
		}
		s.must(c.Sync())
		clients = append(clients, c)
	}
	clients[0].wantGoAway(http2.ErrCodeNo)
}

func TestWeakCipherIsRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	config := h2test.ClientTLS()
	config.MaxVersion, config.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA}
	c, err := h2test.Dial(s.addr, config)
	s.must(err)
	defer c.Conn.Close()
	// Nothing is sent, which the close could turn into a reset.
	frame, err := c.ReadFrame()
	if goAway, ok := frame.(*http2.GoAwayFrame); !ok || goAway.ErrCode != http2.ErrCodeInadequateSecurity {
		t.Errorf("got %v and %v", frame, err)
	}
}

func TestRequestsAreCountedByProtocolAndTransport(t *testing.T) {
	t.Parallel()
	for disabled, laneHits := range map[bool]uint64{false: 1, true: 0} {
		s := newSite(t, proxy.ServerConfig{DisableLane: disabled})
		c := s.dial(65535)
		c.want(c.Get(s.stored(kib)), content(kib))
		if status := s.proxy.Status(); status.LaneRequests != laneHits || status.Protocols["HTTP/2.0"] != 2 || status.Protocols["HTTP/1.1"] != 0 {
			t.Errorf("with the lane disabled %t: %d hits in it, and %v", disabled, status.LaneRequests, status.Protocols)
		}
	}
}
