package proxy

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

var errUpgrade = errors.New("the origin switched to a protocol that the client did not offer")

// upgradeOf returns the protocols that a request offers to switch to. h2c is
// left out: it would carry requests to the origin past every route and rule.
func upgradeOf(r *http.Request) string {
	if len(r.Header["Upgrade"]) == 0 || r.ProtoMajor != 1 || r.ProtoMinor == 0 ||
		!httpguts.HeaderValuesContainsToken(r.Header["Connection"], "upgrade") {
		return ""
	}
	var offered []string
	for protocol := range httpcache.Members(r.Header["Upgrade"]) {
		if name := strings.ToLower(protocol); name != "h2c" && name != "h2" && !strings.HasPrefix(name, "http/") && !strings.HasPrefix(name, "tls/") {
			offered = append(offered, protocol)
		}
	}
	return strings.Join(offered, ", ")
}

// tunnel joins the client to an origin that has switched protocols, until both have finished.
func (x *exchange) tunnel(r *reply) {
	origin, writable := r.body.Body.(upstream.TunnelBody)
	if !writable || r.upgrade == "" || !httpguts.HeaderValuesContainsToken([]string{upgradeOf(x.in)}, r.upgrade) {
		x.fail(errUpgrade)
		return
	}
	client, buffered, err := http.NewResponseController(x.w).Hijack()
	if err != nil {
		x.fail(err)
		return
	}
	defer client.Close()

	x.status = http.StatusSwitchingProtocols
	x.proxy.tally.begin(x.peer.stripe, &x.outcome)
	r.Header["Connection"], r.Header["Upgrade"] = []string{"Upgrade"}, []string{r.upgrade}
	r.Header.Add("Cache-Status", x.cacheStatus())
	_, _ = buffered.WriteString("HTTP/1.1 101 Switching Protocols\r\n") // Flush reports any error
	_ = r.Header.Write(buffered)
	_, _ = buffered.WriteString("\r\n")
	if buffered.Flush() != nil {
		return
	}

	// One side's orderly end is passed on as a half-close; anything else ends both.
	end := func() {
		client.Close()
		origin.Close()
	}
	half := &halfOpen{stall: x.origin().stall}
	pipe := func(to io.Writer, from io.Reader) int64 {
		n, err := io.Copy(to, io.TeeReader(from, half))
		if closer, ok := to.(interface{ CloseWrite() error }); err != nil || !ok || closer.CloseWrite() != nil {
			end()
		}
		half.sideEnded(end)
		return n
	}
	sent := make(chan int64)
	go func() { sent <- pipe(client, origin) }()
	// Read through net/http's buffer, the client's half-close would cancel the request.
	pipe(origin, io.MultiReader(io.LimitReader(buffered, int64(buffered.Reader.Buffered())), client))
	x.bytes = <-sent
	x.proxy.tally.sendAnswer(x.peer.stripe, &x.outcome, x.bytes)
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
