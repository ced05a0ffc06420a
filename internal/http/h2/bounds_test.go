package h2_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestFramesThatCarryNothingEndTheConnection(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	large := s.stored(mib)
	// Stream 1 is an upload, and stream 3 a download whose window is closed.
	for name, frame := range map[string]func(c client, i uint32) error{
		"pings":          func(c client, _ uint32) error { return c.WritePing(false, [8]byte{}) },
		"empty settings": func(c client, _ uint32) error { return c.WriteSettings() },
		"window sizes":   func(c client, i uint32) error { return c.WriteSettings(initialWindow(i % 2)) },
		"table sizes": func(c client, i uint32) error {
			return c.WriteSettings(http2.Setting{ID: http2.SettingHeaderTableSize, Val: i % 2 * 4096})
		},
		"priorities":       func(c client, i uint32) error { return c.WritePriority(2*i+5, http2.PriorityParam{StreamDep: 1}) },
		"priority updates": func(c client, _ uint32) error { return c.WritePriorityUpdate(3, "u=1") },
		"unknown frames":   func(c client, _ uint32) error { return c.WriteRawFrame(0x77, 0, 0, nil) },
		"empty data":       func(c client, _ uint32) error { return c.WriteData(1, false, nil) },
		"padding":          func(c client, _ uint32) error { return c.WriteDataPadded(1, false, nil, make([]byte, 8)) },
		"tiny data":        func(c client, _ uint32) error { return c.WriteData(1, false, []byte("x")) },
		"tiny windows":     func(c client, _ uint32) error { return c.WriteWindowUpdate(3, 1) },
		"faults":           func(c client, _ uint32) error { return c.WriteData(3, false, nil) },
		"malformed requests": func(c client, _ uint32) error {
			c.Get("/", "connection: close")
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := (&site{TB: t, addr: s.addr}).dial(0)
			c.Open(h2test.Head("POST", "/held/"), false)
			c.Get(large)
			for i := range uint32(20_000) {
				c.s.must(frame(c, i))
			}
			c.wantGoAway(http2.ErrCodeEnhanceYourCalm)
		})
	}
	s.stillServes()
}

func TestResetStreamsDoNotFloodTheOrigin(t *testing.T) {
	t.Parallel()
	for name, reset := range map[string]func(c client, id uint32) error{
		"by the client":    func(c client, id uint32) error { return c.WriteRSTStream(id, http2.ErrCodeCancel) },
		"by a zero update": func(c client, id uint32) error { return c.WriteWindowUpdate(id, 0) },
		"by an overflow":   func(c client, id uint32) error { return c.WriteWindowUpdate(id, maxWindow) },
		"by late data":     func(c client, id uint32) error { return c.WriteData(id, true, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, proxy.ServerConfig{})
			c, began := s.dial(65535), time.Now()
			for i := range 5000 {
				s.must(reset(c, c.Get("/held/"+strconv.Itoa(i))))
			}
			c.wantGoAway(http2.ErrCodeEnhanceYourCalm)
			allowed := 250 + uint64(100*time.Since(began).Seconds())
			h2test.Eventually(s, "no request waits", func() bool { return s.proxy.Status().Waiters == 0 })
			if begun := s.proxy.Status().Protocols["HTTP/2.0"]; begun == 0 || begun > allowed || uint64(s.asked.Load()) > allowed {
				t.Errorf("%d requests began and %d reached the origin, want at most %d", begun, s.asked.Load(), allowed)
			}
			s.stillServes()
		})
	}
}

func TestBrowserMayCancelItsImagesAgainAndAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(65535)
	for page := range 3 {
		var images []uint32
		for i := range 100 {
			images = append(images, c.Get("/held/"+strconv.Itoa(100*page+i)))
		}
		s.must(c.Sync())
		for _, id := range images {
			s.must(c.WriteRSTStream(id, http2.ErrCodeCancel))
		}
		c.want(c.Get("/pass/10"), content(10))
	}
	if c.GoAway != nil {
		t.Errorf("got %v", c.GoAway)
	}
}

func TestStreamsBeyondTheLimitAreRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	path := s.stored(kib)
	c := s.dial(0)
	for range 250 {
		c.Get(path)
	}
	c.wantReset(c.Get(path), http2.ErrCodeRefusedStream)
	s.must(c.WriteSettings(initialWindow(kib)))
	for i := range uint32(250) {
		c.want(2*i+1, content(kib))
	}
}

func TestRequestsQueueForWorkersWhileOtherClientsAreServed(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 20})
	c := s.dial(65535)
	for i := range 100 {
		c.Get("/held/" + strconv.Itoa(i))
	}
	s.must(c.Sync())
	// One worker is the connection's own, and it stops at half of the shared ones.
	h2test.Eventually(s, "11 requests have reached the origin", func() bool { return s.asked.Load() >= 11 })
	s.stillServes()
	if n := s.asked.Load(); n != 11 {
		t.Errorf("%d requests reached the origin", n)
	}
	close(s.release)
	for i := range uint32(100) {
		c.want(2*i+1, "echo:")
	}
}

func TestHitsPassTheRequestsThatQueue(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 1})
	path := s.stored(100 * kib)
	c := s.dial(maxWindow)
	for i := range 20 {
		c.Get("/held/" + strconv.Itoa(i))
	}
	c.want(c.Get(path), content(100*kib))
	if n := s.asked.Load(); n > 6 {
		t.Errorf("%d requests reached the origin", n)
	}
	close(s.release)
	for i := range uint32(20) {
		c.want(2*i+1, "echo:")
	}
	h2test.Eventually(s, "each request is counted once", func() bool { return s.proxy.Status().Protocols["HTTP/2.0"] == 22 })
}

func TestAsManyRequestsMayWaitAsAreConfigured(t *testing.T) {
	const connections, streams = 32, 220
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 8000})
	for range connections {
		c := s.dial(65535)
		for range streams {
			c.Get("/held/")
		}
		s.must(c.Sync())
		if last := c.Stream(2*streams - 1); last.Reset {
			t.Fatalf("with %d waiting, a request got %v", s.proxy.Status().Waiters, last.Code)
		}
	}
}

func TestLongRequestsLeaveRoomForOthersWhenWorkersAreScarce(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 1})
	c := s.dial(65535)
	for i := range 3 {
		c.Get("/held/" + strconv.Itoa(i))
	}
	c.want(c.Get("/"), "echo:")
}

func TestTooManySettingsEndTheConnection(t *testing.T) {
	t.Parallel()
	c := newSite(t, proxy.ServerConfig{}).dial(0)
	c.s.must(c.WriteSettings(make([]http2.Setting, 100)...))
	c.s.must(c.Sync())
	c.s.must(c.WriteSettings(make([]http2.Setting, 101)...))
	c.wantGoAway(http2.ErrCodeProtocol)
}

func TestHeadersThatNeverEnd(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	const indexedField = 0x90
	for frames, fragment := range map[int][]byte{100: nil, 10: bytes.Repeat([]byte{indexedField}, 16*kib)} {
		c := s.dial(0)
		s.must(c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1}))
		for range frames {
			s.must(c.WriteContinuation(1, false, fragment))
		}
		c.wantGoAway(http2.ErrCodeEnhanceYourCalm)
	}
	s.stillServes()
}

func TestSlowPrefaceOrHeadIsCutOff(t *testing.T) {
	t.Parallel()
	const settings, ping = "\x00\x00\x00\x04\x00\x00\x00\x00\x00", "\x00\x00\x08\x06\x00\x00\x00\x00\x0012345678"
	s := newSite(t, proxy.ServerConfig{HeaderTimeout: 2 * time.Second})
	var conns []*tls.Conn
	for _, sent := range []string{
		"", http2.ClientPreface[:10], http2.ClientPreface,
		http2.ClientPreface + settings + ping + "\x00\x00\x05\x01\x05\x00\x00\x00\x01\x82",
		http2.ClientPreface + settings + ping + "\x00\x00\x01\x01\x01\x00\x00\x00\x01\x82",
	} {
		conn := s.dial(0).Conn // whose own preface is never flushed
		_, err := io.WriteString(conn, sent)
		s.must(err)
		conns = append(conns, conn)
	}
	patient := s.dial(65535)
	patient.want(patient.Get("/"), "echo:")
	for i, conn := range conns {
		s.must(conn.SetReadDeadline(time.Now().Add(h2test.Patience)))
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("connection %d was kept", i)
		}
	}
	patient.want(patient.Get("/"), "echo:")
}

func TestLargeHeadsGet431AndTheConnectionGoesOn(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(65535)
	for name, lines := range map[string][]string{
		"one long field":     {"a: " + strings.Repeat("x", 65*kib)},
		"an expanding block": slices.Repeat([]string{"a: " + strings.Repeat("x", 4000)}, 16_000),
		"crumbs":             slices.Repeat([]string{"cookie: a"}, 1001),
		"empty fields":       slices.Repeat([]string{"a: "}, 1001),
		"trailer names":      {"trailer: " + strings.Repeat("a,", 1001)},
	} {
		if r := c.await(c.Get("/held/", lines...)); r.Status != "431" {
			t.Errorf("%s: got %+v", name, r)
		}
	}
	c.want(c.Get("/", slices.Repeat([]string{"cookie: a"}, 1000)...), "echo:")
	if n := s.asked.Load(); n != 0 {
		t.Errorf("%d reached the origin", n)
	}
}

func TestRequestsThatHTTP1WouldReadDifferentlyAreRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(65535)
	heads := [][]string{
		h2test.Head("GET /held/ HTTP/1.1", "/held/"), h2test.Head("", "/held/"), h2test.Head("CONNECT", "/held/"),
		{":method: GET", ":scheme: ftp", ":path: /held/"}, {":method: GET", ":scheme: https", ":authority: u@site.test", ":path: /held/"},
		{":method: GET", ":scheme: https", "a: b", ":path: /held/"},
	}
	for _, path := range []string{"", "held/", "https://site.test/held/", "/held/ HTTP/1.1", "/held/\r\nA:b", "/held/\t", "/held/%zz"} {
		heads = append(heads, h2test.Head("GET", path))
	}
	for _, lines := range []string{
		"connection: close", "keep-alive: 1", "proxy-connection: a", "transfer-encoding: chunked", "upgrade: a", "te: gzip",
		"te: trailers|te: trailers", "host: other.test", "host: site.test|host: site.test", "content-length: 1", "content-length: +0",
		"content-length: 0, 0", "content-length: ", "Upper: a", "a b: c", "a:b: c", "a: b\r\nc: d", "a: \x00", ":path: /", ":protocol: a",
	} {
		heads = append(heads, h2test.Head("GET", "/held/", strings.Split(lines, "|")...))
	}
	for _, head := range heads {
		if r := c.await(c.Open(head, true)); r.Status != "" || r.Code != http2.ErrCodeProtocol {
			t.Errorf("%q: got %+v", head, r)
		}
	}
	if n := s.asked.Load(); n != 0 {
		t.Errorf("%d reached the origin", n)
	}
	for _, lengths := range [][]string{{"content-length: 0"}, {"content-length: 3"}, {"content-length: 5"}, {"content-length: 5", "content-length: 4"}} {
		id := c.Open(h2test.Head("POST", "/echo", lengths...), false)
		s.must(c.WriteData(id, true, []byte("four")))
		s.must(c.Sync())
		// With a length of zero the request is whole at once, and may have been answered.
		if r := c.await(id); !r.Reset || len(r.Body) > len("echo:") {
			t.Errorf("%q: got %+v", lengths, r)
		}
	}
	c.want(c.Get("/", "host: site.test", "te: trailers", "content-length: 0"), "echo:")
}

func TestStalledStreamsAreEndedAndTheirConnectionKept(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{StallTimeout: brief})
	c := s.dial(0)
	streams := []uint32{c.Get("/size/100000"), c.Get("/pass/100000"), c.Get("/size/100000")}
	upload := c.Open(h2test.Head("POST", "/echo"), false)
	for _, id := range streams {
		c.wantReset(id, http2.ErrCodeInternal)
	}
	if r := c.await(upload); r.Status != "408" {
		t.Errorf("the upload got %+v", r)
	}
	// One byte at a time is no progress, however quickly each follows the last.
	id := c.Get("/size/100000")
	for r := c.Stream(id); !r.Reset; time.Sleep(brief / 20) {
		s.must(c.WriteWindowUpdate(id, 1))
		s.must(c.Sync())
		if len(r.Body) > 1000 {
			t.Fatal("the stream was kept")
		}
	}
	_, err := s.proxy.Purge(proxy.Purge{Prefix: "/"})
	s.must(err)
	h2test.Eventually(s, "no body is held", func() bool { return s.proxy.Status().BytesInFlight == 0 })
}

func TestClientThatReadsNothingIsReadNoFurtherAndCutOff(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{StallTimeout: brief})
	c := s.dial(maxWindow)
	// Each answer is a head alone, which needs no window and is hundreds of times as long as its request.
	c.want(c.Get("/size/1"), content(1))
	const requests = 500_000
	for sent := 0; sent < requests && c.Flush() == nil; sent += 1000 {
		for range 1000 {
			c.Open(h2test.Head("HEAD", "/size/1"), true)
		}
	}
	h2test.Eventually(s, "the connection is closed", func() bool { return s.proxy.Status().Connections == 0 })
	if answered := s.proxy.Status().Protocols["HTTP/2.0"]; answered > requests/2 {
		t.Errorf("%d requests were answered", answered)
	}
}

func TestWindowsCannotOverflow(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(0)
	s.must(c.WriteWindowUpdate(0, 1))
	c.wantGoAway(http2.ErrCodeFlowControl)

	c = s.dial(0)
	s.must(c.WriteWindowUpdate(c.Get("/held/"), maxWindow))
	s.must(c.Sync())
	s.must(c.WriteSettings(initialWindow(1)))
	c.wantGoAway(http2.ErrCodeFlowControl)
}

func TestUploadedBytesAreRefundedOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial(maxWindow)
	sent, refunded := 0, 0
	send := func(id uint32, ends bool) {
		s.must(c.WriteDataPadded(id, ends, make([]byte, 5000), make([]byte, 99)))
		sent += 5100
	}
	count := func(done func() bool) {
		for !done() {
			frame, err := c.Next()
			s.must(err)
			if update, ok := frame.(*http2.WindowUpdateFrame); ok && update.StreamID == 0 {
				refunded += int(update.Increment)
			}
		}
	}
	for range 30 {
		cancelled := c.Open(h2test.Head("POST", "/echo"), false)
		send(cancelled, false)
		s.must(c.WriteRSTStream(cancelled, http2.ErrCodeCancel))
		send(cancelled, false)
		send(c.Open(h2test.Head("POST", "/echo", "content-length: 1"), false), false)
		whole := c.Open(h2test.Head("POST", "/echo"), false)
		send(whole, true)
		count(func() bool { return c.Stream(whole).Ended })
	}
	// The window was widened once, and less than 8 KiB may be unannounced.
	if window := 65535 - sent + refunded; window > mib || window <= mib-8*kib {
		t.Errorf("the window is %d", window)
	}
}

// upload begins a request, and sends so many KiB of its body.
func (c client) upload(kibs int) uint32 {
	id := c.Open(h2test.Head("POST", "/echo"), false)
	for range kibs / 4 {
		c.s.must(c.WriteData(id, false, make([]byte, 4*kib)))
	}
	return id
}

func TestUploadBeyondItsWindowIsRefused(t *testing.T) {
	t.Parallel()
	s := &site{TB: t, release: make(chan struct{})}
	origin := httptest.NewServer(http.HandlerFunc(s.answer))
	t.Cleanup(origin.Close)
	s.serve(proxy.Config{Origin: origin.URL, Limits: proxy.Limits{OriginConnections: 1}}, proxy.ServerConfig{})
	c := s.dial(65535)
	c.Get("/held/")
	s.must(c.Sync())
	h2test.Eventually(s, "the origin's connection is taken", func() bool { return s.asked.Load() == 1 })
	// These wait for that connection, so nothing reads them.
	c.wantReset(c.upload(64), http2.ErrCodeFlowControl)
	for range 18 {
		c.upload(60)
	}
	c.wantGoAway(http2.ErrCodeFlowControl)
}

func TestUploadsThatWaitForAWorkerHoldLimitedMemory(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 1})
	c := s.dial(65535)
	for range 6 {
		c.Get("/held/")
	}
	// One connection may hold half of the 24 MiB.
	first, last := c.upload(60), uint32(0)
	for range 12 * kib / 60 {
		last = c.upload(60)
	}
	c.wantReset(last, http2.ErrCodeRefusedStream)
	s.stillServes()
	close(s.release)
	s.must(c.WriteData(first, true, nil))
	c.want(first, "echo:"+string(make([]byte, 60*kib)))
}

// This is not parallel, as it measures the whole process.
func TestStalledStreamsCostLittleMemory(t *testing.T) {
	const connections, streams = 100, 100
	bulk := slices.Repeat([]string{"a: " + strings.Repeat("x", 4000)}, 15)
	for name, c := range map[string]struct {
		size    int
		window  uint32
		fields  []string
		mostMiB int64
		// mostGoroutines are those beyond one for each connection.
		mostGoroutines int
	}{
		"hits":                   {size: 500 * kib, mostMiB: 6},
		"hits that are not read": {size: 500 * kib, window: maxWindow, mostMiB: 16, mostGoroutines: connections},
		"large hits":             {size: 2 * mib, mostMiB: 14, mostGoroutines: connections + 50},
		"large heads":            {size: 2 * mib, fields: bulk, mostMiB: 40, mostGoroutines: connections + 50},
	} {
		if testing.Short() && (c.window > 0 || c.fields != nil) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			s := newSite(t, proxy.ServerConfig{WaitingStreams: 50})
			path := s.stored(c.size)
			h2test.Eventually(s, "the first client has left", func() bool { return s.proxy.Status().Connections == 0 })
			before, goroutines := liveBytes(), runtime.NumGoroutine()
			for range connections {
				client := s.dial(c.window)
				for range streams {
					client.Get(path, c.fields...)
				}
				if c.window == 0 {
					s.must(client.Sync())
				}
				s.must(client.Flush())
			}
			h2test.Eventually(s, "the requests have been read", func() bool {
				return c.window == 0 || s.proxy.Status().Requests["hit"] >= connections*streams
			})
			grown, more := liveBytes()-before, runtime.NumGoroutine()-goroutines-connections
			t.Logf("%.1f MiB and %d goroutines", float64(grown)/mib, more)
			if grown > c.mostMiB*mib || more > c.mostGoroutines+10 {
				t.Errorf("want at most %d MiB and %d goroutines", c.mostMiB, c.mostGoroutines)
			}
			s.stillServes()
		})
	}
}
