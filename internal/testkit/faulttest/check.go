package faulttest

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
)

// question is one GET or HEAD, with what was known when it was sent.
type question struct {
	method       string
	object, user int
	// oldest is the earliest version that may answer it.
	oldest int64
	// ranged says that bytes first to last were asked for.
	ranged      bool
	first, last int
	ifNoneMatch string
}

// check returns what is wrong with an answer. The body may stop early only if
// it did not end cleanly.
func (s *site) check(q question, resp *http.Response, body []byte, endedCleanly bool) error {
	if cookie := resp.Header.Get("Set-Cookie"); cookie != "" && cookie != "user="+strconv.Itoa(q.user) {
		return fmt.Errorf("another user's cookie %q", cookie)
	}
	switch resp.StatusCode {
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return nil
	case http.StatusRequestedRangeNotSatisfiable:
		var size int
		if _, err := fmt.Sscanf(resp.Header.Get("Content-Range"), "bytes */%d", &size); err != nil || !q.ranged || q.first < size {
			return fmt.Errorf("a 416 with the range %q", resp.Header.Get("Content-Range"))
		}
		return nil
	}
	e, err := parseEdition(resp.Header.Get("Etag"))
	switch {
	case err != nil:
		return fmt.Errorf("status %d without an entity tag", resp.StatusCode)
	case e.object != q.object || e.audience != audienceOf(q.object, q.user):
		return fmt.Errorf("the foreign response %s", e.tag())
	case e.version < q.oldest:
		return fmt.Errorf("%s, which was purged before the request began", e.tag())
	}

	want := s.body(e)
	switch {
	case resp.StatusCode == http.StatusNotModified && q.ifNoneMatch == e.tag():
		return nil
	case resp.StatusCode == http.StatusPartialContent && q.ranged && q.first < len(want):
		last := min(q.last, len(want)-1)
		if got := resp.Header.Get("Content-Range"); got != fmt.Sprintf("bytes %d-%d/%d", q.first, last, len(want)) {
			return fmt.Errorf("the wrong range %q of %d bytes", got, len(want))
		}
		want = want[q.first : last+1]
	case resp.StatusCode != http.StatusOK:
		return fmt.Errorf("an uncalled-for %d", resp.StatusCode)
	}
	switch {
	case resp.ContentLength >= 0 && resp.ContentLength != int64(len(want)):
		return fmt.Errorf("a length of %d for %d bytes", resp.ContentLength, len(want))
	case !bytes.HasPrefix(want, body):
		return fmt.Errorf("bytes that are not those of %s", e.tag())
	case endedCleanly && q.method == http.MethodGet && len(body) < len(want):
		return fmt.Errorf("a clean end after %d of %d bytes", len(body), len(want))
	}
	return nil
}
