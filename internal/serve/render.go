package serve

import (
	"crypto/rand"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/filecopy"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// filePiece is how much of a file is counted before it is sent.
const filePiece = 1 << 20

// renderer writes a response to a sink, as the client's conditions and ranges
// ask, and counts what it writes. Every answer but a tunnel goes through it.
type renderer struct {
	sink     transport.Sink
	request  *request
	response *response
	outcome  *outcome
	counters *Counters
	files    *filecopy.Set
	now      time.Time
	// added holds the lines that are sent beside the response's head.
	added []byte
}

func (r *renderer) render() {
	response := r.response
	if response.isNotModified(r.request, r.now) {
		r.begin(http.StatusNotModified, -1, httpcache.DescribesBody)
		r.sink.End(nil)
		return
	}
	var trailer fields.List
	var err error
	switch ranges, satisfiable := response.ranges(r.request, r.now); {
	case !satisfiable:
		r.add("Content-Range", "bytes */"+strconv.FormatInt(response.size, 10))
		r.begin(http.StatusRequestedRangeNotSatisfiable, 0, isLeftOutOf416)
	case len(ranges) == 1:
		err = r.renderPart(ranges[0])
	case len(ranges) > 1:
		err = r.renderParts(ranges)
	default:
		trailer, err = r.renderWhole()
	}
	if err != nil {
		r.sink.Abort()
		return
	}
	r.sink.End(trailer)
}

func (r *renderer) renderWhole() (trailer fields.List, err error) {
	response := r.response
	if len(response.trailerNames) > 0 {
		r.add("Trailer", strings.Join(response.trailerNames, ", "))
	}
	r.begin(response.status, response.size, nil)
	if !transport.HasBody(r.request.Method, response.status) {
		return nil, nil
	}
	if err := r.writeBody(0, math.MaxInt64); err != nil {
		return nil, err
	}
	return response.body.trailer(), nil
}

func (r *renderer) renderPart(part httpcache.Range) error {
	r.added = append(r.added, "Content-Range: "...)
	r.added = part.AppendContentRange(r.added, r.response.size)
	r.added = append(r.added, "\r\n"...)
	var omit func(string) bool
	if r.response.head.Get("Content-Range") != "" {
		omit = isContentRange
	}
	r.begin(http.StatusPartialContent, part.End-part.Start, omit)
	return r.writeBody(part.Start, part.End)
}

// renderParts writes multipart/byteranges (RFC 9110 §14.6). mime/multipart
// cannot tell the length beforehand, and reuses the buffers that a sink may keep.
func (r *renderer) renderParts(parts []httpcache.Range) error {
	boundary := rand.Text()
	opening := []byte("\r\n--" + boundary + "\r\n")
	if contentType := r.response.head.Get("Content-Type"); contentType != "" {
		opening = fields.AppendLine(opening, "Content-Type", contentType)
	}
	closing := []byte("\r\n--" + boundary + "--\r\n")
	heads := make([][]byte, len(parts))
	length := int64(len(closing))
	for i, part := range parts {
		heads[i] = slices.Concat(opening, []byte("Content-Range: "), part.AppendContentRange(nil, r.response.size), []byte("\r\n\r\n"))
		length += int64(len(heads[i])) + part.End - part.Start
	}

	r.add("Content-Type", "multipart/byteranges; boundary="+boundary)
	r.begin(http.StatusPartialContent, length, func(name string) bool { return fields.OneOf(name, "Content-Type", "Content-Range") })
	for i, part := range parts {
		if _, err := r.Write(heads[i]); err != nil {
			return err
		}
		if err := r.writePart(part.Start, part.End); err != nil {
			return err
		}
	}
	_, err := r.Write(closing)
	return err
}

func isContentRange(name string) bool { return fields.Same(name, "Content-Range") }

// isLeftOutOf416 drops whatever could make a cache downstream take the answer
// for the resource. Without its CORS fields a script would not see it.
func isLeftOutOf416(name string) bool {
	return !fields.OneOf(name, "Accept-Ranges", "Age", "Cache-Status", "Date", "Etag", "Last-Modified", "Set-Cookie", "Strict-Transport-Security", "Vary") &&
		!fields.HasPrefix(name, "Access-Control-")
}

func (r *renderer) add(name, value string) { r.added = fields.AppendLine(r.added, name, value) }

// begin counts the request and sends the head, less the fields for which omit
// is true. With a nil omit, the stored lines are sent without being read.
func (r *renderer) begin(status int, length int64, omit func(name string) bool) {
	head := transport.Head{Status: status, Length: length, Fields: r.response.head}
	if status == http.StatusNoContent || status == http.StatusNotModified {
		head.Length = -1
	}
	edits := r.request.responseEdits()
	edited := !edits.IsEmpty()
	if omit != nil || r.response.location != "" || edited {
		head.Fields = ""
		r.addEdited(omit, &edits, status)
	}
	if r.response.form.IsSet() {
		r.added = r.response.form.AppendLines(r.added, func(name string) bool { return omit != nil && omit(name) || edits.Drops(name, status) })
	}
	if facts := r.response.facts; facts != nil && (!edited || !edits.Drops("Age", status)) {
		r.added = append(r.added, "Age: "...)
		r.added = strconv.AppendInt(r.added, facts.AgeSeconds(r.now.UnixNano()), 10)
		r.added = append(r.added, "\r\n"...)
	}
	if r.request.AltSvc != "" {
		r.add("Alt-Svc", r.request.AltSvc)
	}
	r.outcome.status = status
	if !edited || !edits.Drops("Cache-Status", status) {
		r.added = append(r.added, "Cache-Status: "...)
		r.added = r.outcome.appendCacheStatus(r.added)
		r.added = append(r.added, "\r\n"...)
	}
	head.Added = r.added

	r.counters.countRequest(r.request, r.outcome)
	r.sink.Begin(head)
}

func (r *renderer) addEdited(omit func(name string) bool, edits *edit.Chain, status int) {
	for name, value := range r.response.head.All() {
		switch {
		case omit != nil && omit(name), edits.Drops(name, status):
		case r.response.location != "" && fields.Same(name, "Location"):
			r.add(name, r.response.location)
		default:
			r.add(name, value)
		}
	}
	r.added = edits.AppendLines(r.added, status, omit)
}

// writeBody writes a part of the body that is all the response's content.
func (r *renderer) writeBody(start, end int64) error {
	if keeper := keeperOf(r.sink, r.response, r.request); keeper != nil {
		end = min(end, r.response.size)
		r.counters.countBytes(r.request, r.outcome, end-start)
		r.outcome.bytes += end - start
		return keeper.WriteStored(keep(&r.response.stored), start, end)
	}
	return r.writePart(start, end)
}

// writePart writes the bytes from start up to end, from a file if the body has one.
func (r *renderer) writePart(start, end int64) error {
	stored, isStored := r.response.body.(*storedBody)
	length := min(end, r.response.size) - start
	if !isStored || length < filecopy.MinSize {
		return r.response.body.writeRange(r, start, end)
	}
	var file *filecopy.File
	sink, isFileSink := r.sink.(transport.FileSink)
	if isFileSink && sink.TakesFiles() {
		file = r.files.Acquire(stored.body, r.now)
	}
	if file == nil {
		return stored.writeRange(r, start, end)
	}
	defer r.files.Release(file)
	for ; length > 0; start, length = start+filePiece, length-filePiece {
		n := min(length, filePiece)
		r.counters.countBytes(r.request, r.outcome, n)
		if err := sink.WriteFile(file.File, start, start+n); err != nil {
			return err
		}
		r.outcome.bytes += n
	}
	return nil
}

// Write sends body bytes. They are counted first, so that a client that has
// its answer finds it in the metrics.
func (r *renderer) Write(p []byte) (int, error) {
	r.counters.countBytes(r.request, r.outcome, int64(len(p)))
	n, err := r.sink.Write(p)
	r.outcome.bytes += int64(n)
	return n, err
}

func (r *renderer) Flush() error { return r.sink.Flush() }
