package h3_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

// hold sends requests for held paths, each with a body of the given size if that is not zero.
func (c client) hold(requests, size int) *errgroup.Group {
	ctx, cancel := context.WithTimeout(c.s.Context(), h2test.Patience)
	c.s.Cleanup(cancel)
	group := new(errgroup.Group)
	for i := range requests {
		group.Go(func() error {
			var body io.Reader
			if size > 0 {
				body = bytes.NewReader(make([]byte, size))
			}
			response, err := c.send(ctx, "/held/"+strconv.Itoa(i), body)
			if err != nil {
				return err
			}
			if answer, err := io.ReadAll(response.Body); string(answer) != strconv.Itoa(size) {
				return fmt.Errorf("got %s with %q: %w", response.Status, answer, err)
			}
			return nil
		})
	}
	return group
}

func TestRequestsQueueWhileHitsAndOtherClientsAreServed(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 20})
	other := s.dial()
	s.wantBody(other.get("/size/1000"), 1000)
	h2test.Eventually(s, "the object is stored", func() bool { return s.proxy.Status().Objects == 1 })
	c := s.dial()
	held := c.hold(90, 0)
	// One place is the connection's own, and it stops at half of the shared ones.
	h2test.Eventually(s, "11 requests have reached the origin", func() bool { return s.asked.Load() >= 11 })
	s.wantBody(c.get("/size/1000"), 1000)
	s.wantBody(other.get("/size/2000"), 2000)
	if n := s.asked.Load(); n != 11 {
		t.Errorf("%d requests reached the origin", n)
	}
	close(s.release)
	s.must(held.Wait())
}

func TestRequestThatQueuesTooLongGets503(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 20, StallTimeout: 300 * time.Millisecond})
	c := s.dial()
	c.hold(11, 0)
	h2test.Eventually(s, "11 requests have reached the origin", func() bool { return s.asked.Load() == 11 })
	if response := c.get("/size/1"); response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("got %s", response.Status)
	}
}

func TestUploadsThatQueueHoldUpNoOthers(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 2})
	close(s.release)
	s.must(s.dial().hold(100, 200*kib).Wait())
}

func TestCancelledRequestsDoNotFloodTheOrigin(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{})
	c, began := s.dial(), time.Now()
	const batch = 50
	for sent := int64(batch); sent <= 600; sent += batch {
		ctx, cancel := context.WithCancel(t.Context())
		for range batch {
			go func() { _, _ = c.send(ctx, "/held/", http.NoBody) }()
		}
		h2test.Eventually(s, "the requests have reached the origin", func() bool { return s.asked.Load() == sent })
		cancel()
	}
	if asked, allowed := s.asked.Load(), 250+int64(100*time.Since(began).Seconds()); asked > allowed {
		t.Errorf("%d requests reached the origin, want at most %d", asked, allowed)
	}
	s.wantBody(c.get("/size/10"), 10)
}
