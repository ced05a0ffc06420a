package proxy

import (
	"errors"
	"io"
	"maps"
	"math"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// content is a body, whole or still arriving.
type content interface {
	WriteRange(w io.Writer, start, end int64) error
}

// serveStored answers with the entry that the cache was found to hold.
func (x *exchange) serveStored(r result) {
	e := x.stored.entry
	if x.escapesLoop(int(e.Facts.Status), e.Head().Get("Location")) {
		x.pass()
		return
	}
	if x.Method == http.MethodGet {
		x.proxy.store.Touch(x.peer.stripe, e)
	}
	x.result = r
	x.useHead(e)
	x.deliverBody(int(e.Facts.Status), e.Body())
}

func (x *exchange) useHead(e *store.Entry) {
	maps.Copy(x.w.Header(), e.Head().List().Header())
	x.w.Header()["Age"] = []string{strconv.FormatInt(e.Facts.AgeSeconds(x.proxy.now().UnixNano()), 10)}
}

func (x *exchange) deliverBody(status int, body store.Body) {
	x.proxy.store.Pin(body)
	defer x.proxy.store.Unpin(body)
	x.deliver(status, body.Size(), body)
}

// deliver sends a response whose fields are set, as the client's conditions
// and ranges ask. size is -1 if it is not known.
func (x *exchange) deliver(status int, size int64, body content) {
	if x.answerNotModified(status) {
		return
	}
	header := x.w.Header()
	ranges, satisfiable := x.rangesOf(status, size, header)
	var err error
	switch {
	case !satisfiable:
		for name := range header {
			if !belongsIn416(name) {
				delete(header, name)
			}
		}
		header.Set("Content-Range", "bytes */"+strconv.FormatInt(size, 10))
		x.begin(http.StatusRequestedRangeNotSatisfiable, 0)
	case len(ranges) == 1:
		header.Set("Content-Range", string(ranges[0].AppendContentRange(nil, size)))
		x.begin(http.StatusPartialContent, ranges[0].End-ranges[0].Start)
		err = body.WriteRange(x, ranges[0].Start, ranges[0].End)
	case len(ranges) > 1:
		err = x.deliverParts(ranges, size, body)
	default:
		if x.begin(status, size); x.Method != http.MethodHead {
			err = body.WriteRange(x, 0, math.MaxInt64)
		}
	}
	if err != nil {
		x.abort()
	}
}

// belongsIn416 leaves out whatever could make a cache downstream take the
// answer for the resource. Without its CORS fields a script would not see it.
func belongsIn416(name string) bool {
	switch name {
	case "Accept-Ranges", "Age", "Cache-Status", "Date", "Etag", "Last-Modified", "Set-Cookie", "Vary":
		return true
	}
	return strings.HasPrefix(name, "Access-Control-")
}

func (x *exchange) answerNotModified(status int) bool {
	header := x.w.Header()
	if !httpcache.NotModified(&x.request, status, header, x.proxy.now()) {
		return false
	}
	for name := range header {
		if httpcache.DescribesBody(name) {
			delete(header, name)
		}
	}
	x.begin(http.StatusNotModified, -1)
	return true
}

// rangesOf returns no ranges and true where the whole body is due.
func (x *exchange) rangesOf(status int, size int64, header http.Header) ([]httpcache.Range, bool) {
	set := x.ranges()
	if set == nil || status != http.StatusOK || size < 0 || !httpcache.RangeApplies(&x.request, header, x.proxy.now()) {
		return nil, true
	}
	return set.Resolve(size)
}

func (x *exchange) deliverParts(ranges []httpcache.Range, size int64, body content) error {
	header := x.w.Header()
	parts := multipart.NewWriter(x)
	contentType := header["Content-Type"]
	header.Set("Content-Type", "multipart/byteranges; boundary="+parts.Boundary())
	header.Del("Content-Range")
	header.Del("Content-Length")
	x.begin(http.StatusPartialContent, -1)
	for _, r := range ranges {
		part, err := parts.CreatePart(textproto.MIMEHeader{"Content-Type": contentType, "Content-Range": {string(r.AppendContentRange(nil, size))}})
		if err != nil {
			return err
		}
		if err := body.WriteRange(part, r.Start, r.End); err != nil {
			return err
		}
	}
	return parts.Close()
}

// begin counts the request and sends the status and fields. A length of -1
// leaves Content-Length as it is.
func (x *exchange) begin(status int, length int64) {
	x.status = status
	header := x.w.Header()
	x.carryParameters(status, header)
	if length >= 0 {
		header["Content-Length"] = []string{strconv.FormatInt(length, 10)}
	}
	if _, typed := header["Content-Type"]; !typed {
		header["Content-Type"] = nil // or net/http guesses one
	}
	if x.in.ContentLength != 0 {
		x.closeIfBodyUnread()
	}
	header["Cache-Status"] = append(header["Cache-Status"], x.cacheStatus())
	x.proxy.tally.begin(x.peer.stripe, &x.outcome)
	x.w.WriteHeader(status)
}

// Write sends body bytes. They are counted first, so that a client that has
// its answer finds it in the metrics.
func (x *exchange) Write(p []byte) (int, error) {
	x.proxy.tally.sendAnswer(x.peer.stripe, &x.outcome, int64(len(p)))
	n, err := x.w.Write(p)
	x.bytes += int64(n)
	return n, err
}

func (x *exchange) flush() error {
	if err := http.NewResponseController(x.w).Flush(); !errors.Is(err, http.ErrNotSupported) {
		return err
	}
	return nil
}

// abort breaks the connection, so that the client cannot take what it has for
// a whole response.
func (x *exchange) abort() {
	if x.in.Context().Value(http.ServerContextKey) == nil {
		return // no server would recover from the panic
	}
	// In HTTP/1.0 an orderly close is how a body ends.
	if !x.in.ProtoAtLeast(1, 1) && x.status != 0 {
		if conn, _, err := http.NewResponseController(x.w).Hijack(); err == nil {
			lane.Reset(conn)
		}
	}
	panic(http.ErrAbortHandler)
}

func (x *exchange) refuse(r *refusal) {
	x.result, x.detail, x.kept, x.originStatus = resultError, r.reason, false, 0
	header := x.w.Header()
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("Cache-Control", "no-store")
	x.begin(r.status, int64(len(r.text))+1)
	if x.Method != http.MethodHead {
		_, _ = io.WriteString(x, r.text+"\n") // the client has gone, or has its answer
	}
}

var (
	refuseDown    = &refusal{http.StatusBadGateway, httpcache.OriginDown, "the origin could not be reached, or gave no valid answer"}
	refuseStale   = &refusal{http.StatusGatewayTimeout, httpcache.OriginDown, "the origin could not be reached to revalidate the response"}
	refuseTimeout = &refusal{http.StatusGatewayTimeout, httpcache.OriginTimeout, "the origin did not answer in time"}
	refuseBusy    = &refusal{http.StatusServiceUnavailable, httpcache.OriginBusy, "too many requests are waiting for the origin"}
)

// fail answers for an origin that sent no byte of a body: with stale content
// where that is allowed.
func (x *exchange) fail(err error) {
	if x.in.Context().Err() != nil {
		x.abort() // returning would send an empty 200
		return
	}
	r := refuseDown
	switch {
	case errors.Is(err, upstream.ErrBusy):
		r = refuseBusy
	case errors.Is(err, upstream.ErrTimeout):
		r = refuseTimeout
	case x.stored.terms.MustRevalidate || x.stored.entry == nil && x.proxy.unstorable.ForbidsStale(x.key):
		r = refuseStale
	}
	if !x.standIn(r.reason, 0) {
		x.refuse(r)
	}
}

// standIn serves the stored response for an origin that gave the status, or
// with 0 none, if that is allowed.
func (x *exchange) standIn(reason httpcache.Reason, status int) bool {
	if x.stored.entry == nil || status != 0 && !httpcache.IsServerFault(status) {
		return false
	}
	// It may have been purged, or have aged, during the wait.
	current := x.find(x.proxy.store, []byte(x.key), x.proxy.now())
	if current.entry == nil || !x.demands.ServesOnFault(current.terms, current.age, status == 0) {
		return false
	}
	x.stored, x.detail, x.originStatus, x.kept = current, reason, status, false
	x.serveStored(resultStale)
	return true
}
