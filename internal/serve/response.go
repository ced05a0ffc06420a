package serve

import (
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// body is a response's content: stored, arriving or relayed.
type body interface {
	// writeRange writes the bytes from start up to end, or up to the body's end.
	writeRange(w fetch.FlushWriter, start, end int64) error
	// rereadable reports whether ranges may be asked for in any order.
	rereadable() bool
	// trailer returns the fields that followed a body that was written whole.
	trailer() fields.List
	close()
}

// response is a whole answer, before the client's conditions and ranges are applied.
type response struct {
	status int
	// head lacks Content-Length.
	head fields.Block
	// form is set for a recodable response. It has the fields that head then lacks.
	form httpcache.Form
	// facts give the Age. They are nil if head is as the origin has just sent it.
	facts *httpcache.Facts
	// location, if it is set, replaces the one in head.
	location string
	// size is -1 if it is not known.
	size int64
	body body
	// trailerNames are announced in the head.
	trailerNames []string
	// These say that the client's conditions, or its ranges, are not ours to apply.
	ignoreConditions, ignoreRanges bool

	// stored is the body of a hit, which then needs no allocation.
	stored storedBody
}

func (r *response) setStoredHead(e *store.Entry) {
	r.status, r.head, r.facts = int(e.Facts.Status), e.Head(), &e.Facts
}

func (r *response) setOriginHead(status int, f fields.List) {
	r.status = status
	r.head = f.Block(func(name string) bool {
		return fields.Same(name, "Content-Length") || status == http.StatusNotModified && fields.Same(name, "Content-Type")
	})
}

// leaveToOrigin says what the renderer must not do to a response that is not
// stored. conditional says that the origin saw the client's conditions and ranges.
func (r *response) leaveToOrigin(conditional bool, client *request) {
	r.ignoreRanges = conditional
	// Date stands in for Last-Modified only in a stored response (RFC 9110 §13.1.3).
	r.ignoreConditions = conditional || !client.Fields.Has("If-None-Match") && r.head.Get("Last-Modified") == ""
}

func (r *response) setBody(b body, size int64) { r.body, r.size = b, size }

func (r *response) setStoredBody(storage cache.Reader, b store.Body) {
	storage.Pin(b)
	r.stored = storedBody{storage, b}
	r.setBody(&r.stored, b.Size())
}

// setMessage makes the response a line of the proxy's own.
func (r *response) setMessage(status int, text string, now time.Time) {
	r.status = status
	r.head = fields.Block("Content-Type: text/plain; charset=utf-8\r\nCache-Control: no-store\r\nDate: " + now.UTC().Format(http.TimeFormat) + "\r\n")
	r.setBody(textBody(text+"\n"), int64(len(text))+1)
}

// Get returns the first value of a field that conditions are judged by.
func (r *response) Get(name string) string {
	if r.form.IsSet() && fields.Same(name, "ETag") {
		return r.form.ETag()
	}
	return r.head.Get(name)
}

// isNotModified reports whether the client's conditions make the answer a 304.
func (r *response) isNotModified(client *request, now time.Time) bool {
	return !r.ignoreConditions && httpcache.NotModified(&client.client, r.status, r, now)
}

// ranges returns the parts that the client gets: none and true where the whole body is due.
func (r *response) ranges(client *request, now time.Time) (ranges []httpcache.Range, satisfiable bool) {
	set := client.rangesOf(r.status)
	if set == nil || r.ignoreRanges || r.size < 0 || !httpcache.RangeApplies(&client.client, r, now) {
		return nil, true
	}
	ranges, satisfiable = set.Resolve(r.size)
	for i := 1; i < len(ranges) && !r.body.rereadable(); i++ {
		if ranges[i].Start < ranges[i-1].End {
			return nil, true
		}
	}
	return ranges, satisfiable
}

// needed returns the bytes of the body that the answer will hold. The size must be known.
func (r *response) needed(client *request, now time.Time) []httpcache.Range {
	if client.Method == http.MethodHead || r.isNotModified(client, now) {
		return nil
	}
	ranges, satisfiable := r.ranges(client, now)
	if ranges == nil && satisfiable {
		return []httpcache.Range{{End: r.size}}
	}
	return ranges
}

// close lets go of the body, and leaves the response empty.
func (r *response) close() {
	if r.body != nil {
		r.body.close()
	}
	*r = response{}
}

// storedBody is a body in the cache, pinned until it is closed.
type storedBody struct {
	storage cache.Reader
	body    store.Body
}

func (b *storedBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	return b.body.WriteRange(w, start, end)
}
func (b *storedBody) rereadable() bool     { return true }
func (b *storedBody) trailer() fields.List { return nil }
func (b *storedBody) close()               { b.storage.Unpin(b.body) }

// textBody is a message of the proxy's own.
type textBody string

func (b textBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	_, err := w.Write([]byte(b[start:min(end, int64(len(b)))]))
	return err
}
func (b textBody) rereadable() bool     { return true }
func (b textBody) trailer() fields.List { return nil }
func (b textBody) close()               {}
