package faulttest

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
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
	// offer is the Accept-Encoding, if any.
	offer string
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
	tag, coding := resp.Header.Get("Etag"), resp.Header.Get("Content-Encoding")
	originTag, ownCoding := splitTag(tag)
	e, err := parseEdition(originTag)
	switch {
	case err != nil:
		return fmt.Errorf("status %d without an entity tag", resp.StatusCode)
	case e.object != q.object || e.audience != audienceOf(q.object, q.user):
		return fmt.Errorf("the foreign response %s", e.tag())
	case e.version < q.oldest:
		return fmt.Errorf("%s, which was purged before the request began", e.tag())
	case !strings.Contains(q.offer, coding):
		return fmt.Errorf("%s, which the client does not take", coding)
	case resp.StatusCode == http.StatusNotModified && strings.TrimPrefix(q.ifNoneMatch, "W/") == strings.TrimPrefix(tag, "W/"):
		return nil
	case ownCoding != "" && ownCoding != cmp.Or(coding, "identity"):
		return fmt.Errorf("the tag %s on the coding %q", tag, coding)
	}

	want, complete := s.body(e), endedCleanly && q.method == http.MethodGet
	switch {
	case coding == "":
		return checkBytes(q, resp, body, want, complete)
	case ownCoding != "" && resp.StatusCode == http.StatusOK:
		return checkEncoded(coding, body, want, complete)
	case wasRelayed(resp) && checkBytes(q, resp, body, damaged(gzipped(want)), complete) == nil:
		return nil // as without the proxy
	}
	return checkBytes(q, resp, body, gzipped(want), complete)
}

// checkBytes is for a response whose whole body is known byte for byte.
func checkBytes(q question, resp *http.Response, body, want []byte, complete bool) error {
	switch {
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
		return fmt.Errorf("bytes that are not those of %s", resp.Header.Get("Etag"))
	case complete && len(body) < len(want):
		return fmt.Errorf("a clean end after %d of %d bytes", len(body), len(want))
	}
	return nil
}
