package h2_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

// spendMostOfTheAllowance lets a short test show what a long connection would meet.
func (c client) spendMostOfTheAllowance() {
	for range 9800 {
		c.s.must(c.WriteRawFrame(0x77, 0, 0, nil))
	}
}

// Go's client does this when a program reads bodies that have already arrived.
func TestClientMayReturnItsWindowsLateAndInSmallSteps(t *testing.T) {
	t.Parallel()
	const bodies, step = 32, 4 * kib
	s := newSite(t, proxy.ServerConfig{})
	path := s.stored(mib)
	c := s.dial(mib)
	for range bodies {
		id := c.Get(path)
		c.await(id).Body = nil
	}
	for i := range uint32(bodies * mib / step) {
		s.must(c.WriteWindowUpdate(0, step))
		s.must(c.WriteWindowUpdate(1+2*(i%bodies), step))
	}
	c.want(c.Get(path), content(mib))
}

// grpc-go measures the connection with a ping and a WINDOW_UPDATE whenever data arrives.
func TestClientMayAnswerEachSmallMessageWithAPing(t *testing.T) {
	t.Parallel()
	const message = "\x00\x00\x00\x00\x00"
	s := &site{TB: t}
	s.start(proxy.ServerConfig{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for {
			if _, err := io.CopyN(w, r.Body, int64(len(message))); err != nil || control.Flush() != nil {
				return
			}
		}
	}))
	c := s.dial(65535)
	id := c.Open(h2test.Head("POST", "/"), false)
	for i := range 1500 {
		if i == 1 {
			c.spendMostOfTheAllowance() // after the head, which earns some
		}
		s.must(c.WriteData(id, false, []byte(message)))
		if err := c.Until(func() bool { return len(c.Stream(id).Body) > i*len(message) }); err != nil {
			t.Fatalf("message %d: %v, after GOAWAY %v", i, err, c.GoAway)
		}
		s.must(c.WriteWindowUpdate(0, uint32(len(message))))
		s.must(c.WritePing(false, [8]byte{}))
	}
}
