package fetch

import (
	"crypto/rand"
	"errors"
	"io"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/codec"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// bodyIDLength is that of 80 random bits.
const bodyIDLength = 16

// recoding is how a fetch stores text as a recodable response. It is zero for any other.
type recoding struct {
	source httpcache.Source
	// body reads the origin's body as sound gzip, or fails.
	body gzipReader
}

type gzipReader interface {
	io.Reader
	Close()
}

func (r *recoding) isOn() bool { return r.source.BodyID != "" }

func (r *recoding) close() {
	if r.isOn() {
		r.body.Close()
	}
	*r = recoding{}
}

// beginRecoding reports whether a storable response is to be stored as a
// recodable one. If so, f.recoding must be closed.
func (f *fetch) beginRecoding() bool {
	response := f.response
	if !f.request.Query.Overrides.Compress || !f.result.Part.IsWhole() {
		return false
	}
	coding, allowed := f.request.mayRecode(response.Status, response.Fields, response.Length, f.description.Variant)
	if !allowed {
		return false
	}
	body := &announcedBody{response.Body, response.Length}
	if coding == httpcache.Gzip {
		f.recoding = recoding{newSource(coding), codec.NewChecker(body)}
	} else if gzipper := codec.NewGzipper(f.ctx, body, coding); gzipper != nil {
		f.recoding = recoding{newSource(coding), gzipper}
	}
	return f.recoding.isOn()
}

func newSource(coding httpcache.Coding) httpcache.Source {
	return httpcache.Source{Coding: coding, BodyID: rand.Text()[:bodyIDLength]}
}

// announcedBody holds a body to its announced length, as a fill does that reads
// it directly. A part's length may come from Content-Range, which no framing enforces.
type announcedBody struct {
	body io.Reader
	// left is negative if no length was announced.
	left int64
}

func (b *announcedBody) Read(p []byte) (int, error) {
	if b.left < 0 {
		return b.body.Read(p)
	}
	if b.left == 0 {
		return 0, io.EOF
	}
	n, err := b.body.Read(p[:min(int64(len(p)), b.left)])
	b.left -= int64(n)
	switch {
	case b.left == 0:
		return n, io.EOF
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

// storedForm returns the description and the length of the body that will be stored.
func (f *fetch) storedForm() (httpcache.Description, int64) {
	switch {
	case !f.recoding.isOn():
		return f.description, f.response.Length
	case f.recoding.source.Coding == httpcache.Gzip:
		return f.description.Recodable(f.recoding.source), f.response.Length
	}
	return f.description.Recodable(f.recoding.source), -1
}

// storedBody reads the body that will be stored.
func (f *fetch) storedBody() io.Reader {
	if f.recoding.isOn() {
		return f.recoding.body
	}
	return f.response.Body
}

// showRecoding makes the result that of the body as it is stored.
func (r *Result) showRecoding(source httpcache.Source, storedLength int64) {
	r.Fields, r.TextSize = source.Arrange(r.Fields), -1
	if source.Coding == httpcache.Identity {
		r.TextSize = r.Response.Length
	}
	r.Response.Length = storedLength
}

// mayRecode leaves a page that is stored for one user's credentials uncompressed.
// Its compressed size could give away a secret in it (BREACH).
func (r *Request) mayRecode(status int, response fields.List, length int64, variant httpcache.Variant) (httpcache.Coding, bool) {
	coding, allowed := httpcache.MayRecode(status, response, length)
	selecting := r.Key + "\n" + string(variant)
	personal := strings.Contains(selecting, "\nCookie:") || strings.Contains(selecting, "\nAuthorization:")
	return coding, allowed && (coding != httpcache.Identity || !personal)
}

// SourceOf reports whether a fetch would make the response that answers a HEAD recodable.
func (r *Request) SourceOf(response Response) (source httpcache.Source, recodable bool) {
	description, refusal := r.describe(response)
	coding, allowed := r.mayRecode(response.Status, response.Fields, response.Length, description.Variant)
	return newSource(coding), allowed && refusal == httpcache.None
}

// predatesCompression reports whether an entry would be recodable if it were
// fetched now. Revalidating it would keep it as it is for good.
func (r *Request) predatesCompression(e *store.Entry) bool {
	if !r.Query.Overrides.Compress || e.Facts.IsRecodable() || e.Facts.IsSliced() {
		return false
	}
	_, allowed := r.mayRecode(int(e.Facts.Status), e.Head().List(), e.Size(), e.Variant())
	return allowed
}
