package proxy

import (
	"context"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// relayPatience is fillPatience for a response that is not stored. It is short
// because that may be a stream, whose client wants to know that it is open.
const relayPatience = 100 * time.Millisecond

var relayBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// relay streams a response to the client. With evaluate, the origin did not
// see the client's conditions, so they are answered here.
func (x *exchange) relay(r *reply, evaluate bool) {
	// The body of a flight's reply does not end with the client by itself.
	stop := context.AfterFunc(x.in.Context(), func() { r.body.cancel(context.Canceled) })
	defer stop()
	header := x.w.Header()
	// Date stands in for Last-Modified only in a stored response (RFC 9110 §13.1.3).
	evaluate = evaluate && (r.Header["Last-Modified"] != nil || len(x.Values("If-None-Match")) > 0)
	if evaluate && httpcache.NotModified(&x.request, r.Status, r.Header, x.proxy.now()) {
		maps.Copy(header, r.Header)
		x.answerNotModified(r.Status)
		return
	}
	begin := func() {
		maps.Copy(header, r.Header)
		if len(r.trailers) > 0 {
			header["Trailer"] = []string{strings.Join(r.trailers, ", ")}
		}
		x.begin(r.Status, -1)
	}

	buffer := relayBuffers.Get().(*[32 << 10]byte)
	defer relayBuffers.Put(buffer)
	n, err := x.readFirst(r, buffer[:], begin)
	if x.status == 0 && n == 0 && brokeOff(err) {
		x.fail(err)
		return
	} else if x.status == 0 {
		begin()
	}
	for ; ; n, err = r.body.Read(buffer[:]) {
		if n > 0 {
			if _, failed := x.Write(buffer[:n]); failed != nil {
				err = failed
			}
		}
		if err == nil {
			err = x.flush()
		}
		if err != nil {
			break
		}
	}
	if brokeOff(err) {
		x.abort()
		return
	}
	x.sendTrailers(r.raw.Trailer)
}

// readFirst reads a body's first bytes, and calls begin if they are slow to come.
func (x *exchange) readFirst(r *reply, buffer []byte, begin func()) (int, error) {
	begun := make(chan struct{})
	patience := relayPatience
	if r.body.patient {
		patience = 0
	}
	timer := time.AfterFunc(patience, func() {
		defer close(begun)
		begin()
		_ = x.flush() // the next write meets the same error
	})
	defer func() {
		if !timer.Stop() {
			<-begun
		}
	}()
	return r.body.Read(buffer)
}

func (x *exchange) sendTrailers(trailers http.Header) {
	// Without a flush net/http would announce a length, and send no trailers.
	if len(trailers) == 0 || x.flush() != nil {
		return
	}
	for name, lines := range trailers {
		x.w.Header()[http.TrailerPrefix+name] = lines
	}
}
