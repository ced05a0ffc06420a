package serve

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

var errUpgrade = errors.New("the origin switched to a protocol that the client did not offer")

// upgradeOf returns the protocols that a request offers to switch to. h2c is
// left out: it would carry requests to the origin past every route and rule.
func upgradeOf(r *transport.Request) string {
	protocols := r.Fields.Values("Upgrade")
	if len(protocols) == 0 || r.Version != transport.HTTP11 || !httpguts.HeaderValuesContainsToken(r.Fields.Values("Connection"), "upgrade") {
		return ""
	}
	var offered []string
	for protocol := range httpcache.Members(protocols) {
		if !fields.OneOf(protocol, "h2c", "h2") && !fields.HasPrefix(protocol, "http/") && !fields.HasPrefix(protocol, "tls/") {
			offered = append(offered, protocol)
		}
	}
	return strings.Join(offered, ", ")
}

// tunnel joins the client to an origin that has switched protocols, until both have finished.
func tunnel(x *exchange) step {
	origin, isTunnel := x.passed.Body.(upstream.TunnelBody)
	hijacker, canHijack := x.sink.(transport.Hijacker)
	if !isTunnel || !canHijack || !httpguts.HeaderValuesContainsToken([]string{upgradeOf(x.request.Request)}, x.passed.Upgrade) {
		x.err = errUpgrade
		return stepFail
	}
	client, buffered, err := hijacker.Hijack()
	if err != nil {
		x.err = err
		return stepFail
	}
	defer client.Close()

	x.outcome.status, x.outcome.longLived = x.passed.Status, true
	x.service.Counters.countRequest(&x.request, &x.outcome)
	head := x.passed.Fields
	head.Add("Connection", "Upgrade")
	head.Add("Upgrade", x.passed.Upgrade)
	head.Add("Cache-Status", string(x.outcome.appendCacheStatus(nil)))
	edits := x.request.responseEdits()
	block := head.Block(func(name string) bool { return edits.Drops(name, x.passed.Status) })
	block += fields.Block(edits.AppendLines(nil, x.passed.Status, nil))
	if _, err := io.WriteString(client, "HTTP/1.1 101 Switching Protocols\r\n"+string(block)+"\r\n"); err != nil {
		return stepDone
	}
	x.outcome.bytes = join(client, buffered.Reader, origin, x.request.origin().Stall)
	x.service.Counters.countBytes(&x.request, &x.outcome, x.outcome.bytes)
	return stepDone
}

// join copies both ways, and returns how many bytes the client was sent. One
// side's orderly end is passed on as a half-close; anything else ends both.
func join(client net.Conn, buffered *bufio.Reader, origin upstream.TunnelBody, stall time.Duration) int64 {
	end := func() {
		client.Close()
		origin.Close()
	}
	half := &halfOpen{stall: stall}
	pipe := func(to io.Writer, from io.Reader) int64 {
		n, err := io.Copy(to, io.TeeReader(from, half))
		closer, canClose := to.(interface{ CloseWrite() error })
		if err != nil || !canClose || closer.CloseWrite() != nil {
			end()
		}
		half.sideEnded(end)
		return n
	}
	sent := make(chan int64)
	go func() { sent <- pipe(client, origin) }()
	// Read through net/http's buffer, the client's half-close would cancel the request.
	pipe(origin, io.MultiReader(io.LimitReader(buffered, int64(buffered.Buffered())), client))
	return <-sent
}

// halfOpen ends a tunnel that falls silent after one side has finished. That
// side may be gone altogether, and the other might never notice.
type halfOpen struct {
	stall time.Duration
	timer atomic.Pointer[time.Timer]
}

// Write notes that bytes have passed.
func (h *halfOpen) Write(p []byte) (int, error) {
	if timer := h.timer.Load(); timer != nil {
		timer.Reset(h.stall)
	}
	return len(p), nil
}

func (h *halfOpen) sideEnded(end func()) {
	timer := time.AfterFunc(h.stall, end)
	if first := h.timer.Swap(timer); first != nil {
		first.Stop()
		timer.Stop()
	}
}
