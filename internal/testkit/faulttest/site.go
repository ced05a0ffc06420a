package faulttest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

const (
	objectCount = 400
	tagCount    = 16
	// largestBody is more than the cache can hold.
	largestBody = capacity + capacity/2
)

// kind is how the origin lets an object be cached.
type kind int

const (
	plain kind = iota
	varied
	refreshed
	validated
	strict
	private
	cookie
	kindCount
)

var cacheControl = [kindCount]string{
	plain:     "max-age=30, stale-if-error=30",
	varied:    "max-age=30",
	refreshed: "max-age=3, stale-while-revalidate=30",
	validated: "no-cache",
	strict:    "max-age=3, must-revalidate",
	private:   "private, max-age=30",
	cookie:    "max-age=30",
}

// kindOf makes every other object plain, and deals the kinds out to the rest.
func kindOf(object int) kind {
	if object%2 == 0 {
		return plain
	}
	return kind(object/2) % kindCount
}

// edition names one body. It is also the body's entity tag.
type edition struct {
	object  int
	version int64
	// audience is the variant or the user that the body is for.
	audience int
}

func (e edition) tag() string { return fmt.Sprintf(`"%d-%d-%d"`, e.object, e.version, e.audience) }

func parseEdition(tag string) (e edition, err error) {
	_, err = fmt.Sscanf(tag, `"%d-%d-%d"`, &e.object, &e.version, &e.audience)
	return e, err
}

// audienceOf returns whose body of an object a user must get.
func audienceOf(object, user int) int {
	switch kindOf(object) {
	case varied:
		return variantOf(user)
	case private, cookie:
		return user
	}
	return 0
}

func variantOf(user int) int { return user % 3 }

// site is the origin, and the truth that responses are checked against.
type site struct {
	seed uint64
	// text says that the bodies are worth compressing.
	text bool
	// noise is what every body is cut from.
	noise    []byte
	versions [objectCount]atomic.Int64
	// oldest is the earliest version that no finished purge has ruled out.
	oldest [objectCount]atomic.Int64
	calls  atomic.Uint64
	faults atomic.Int64
}

func newSite(options Options) *site {
	s := &site{seed: options.Seed, text: options.Compress, noise: make([]byte, 2*largestBody)}
	random := rand.New(rand.NewPCG(s.seed, 0))
	for i := range s.noise {
		s.noise[i] = byte(random.Uint32())
		if s.text {
			s.noise[i] = 'a' + s.noise[i]%16
		}
	}
	return s
}

func (s *site) body(e edition) []byte {
	random := rand.New(rand.NewPCG(s.seed+uint64(e.object), uint64(e.version)<<16+uint64(e.audience)))
	limit := 4 << 10
	switch share := random.IntN(100); {
	case share == 0:
		limit = largestBody
	case share < 12:
		limit = 150 << 10
	case share < 14:
		limit = 2
	}
	return s.noise[random.IntN(largestBody):][:random.IntN(limit)]
}

// ruleOut records that versions before the given one must not be served again.
func (s *site) ruleOut(object int, version int64) {
	for oldest := &s.oldest[object]; ; {
		if old := oldest.Load(); old >= version || oldest.CompareAndSwap(old, version) {
			return
		}
	}
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	random := rand.New(rand.NewPCG(s.seed, s.calls.Add(1)))
	var object int
	if _, err := fmt.Sscanf(r.URL.Path, "/object/%d", &object); err != nil {
		http.NotFound(w, r)
		return
	}
	if r.Method == http.MethodPut {
		w.Header().Set("Version", strconv.FormatInt(s.versions[object].Add(1), 10))
		w.WriteHeader(http.StatusNoContent)
		return
	}
	if random.IntN(20) == 0 {
		s.versions[object].Add(1)
	}
	user, _ := strconv.Atoi(r.Header.Get("User"))
	e := edition{object, s.versions[object].Load(), audienceOf(object, user)}
	if random.IntN(5) == 0 {
		// Time for waiters to gather and for a purge to overtake this response.
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
	}
	switch random.IntN(100) {
	case 0:
		s.faults.Add(1)
		w.WriteHeader(http.StatusServiceUnavailable)
	case 1, 2:
		s.fail(w, r, random)
	default:
		s.respond(w, r, e, random)
	}
}

func (s *site) respond(w http.ResponseWriter, r *http.Request, e edition, random *rand.Rand) {
	header := w.Header()
	// The proxy's clock is not the real one.
	header["Date"] = nil
	header.Set("Content-Type", "application/octet-stream")
	if s.text {
		header.Set("Content-Type", "text/plain")
	}
	header.Set("Cache-Control", cacheControl[kindOf(e.object)])
	header.Set("Accept-Ranges", "bytes")
	header.Set("Etag", e.tag())
	header.Set("Surrogate-Key", strconv.Itoa(e.object%tagCount))
	switch kindOf(e.object) {
	case varied:
		header.Set("Vary", "Variant")
	case cookie:
		header.Set("Set-Cookie", "user="+r.Header.Get("User"))
	}
	if strings.TrimPrefix(r.Header.Get("If-None-Match"), "W/") == e.tag() {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	body, status := s.body(e), http.StatusOK
	var first, last int
	_, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last)
	// For one object in five the origin ignores If-Range, as some do.
	sameVersion := e.object%5 == 0 || slices.Contains([]string{"", e.tag()}, r.Header.Get("If-Range"))
	if s.gzips(e.object, r) {
		header.Set("Content-Encoding", "gzip")
		header.Set("Etag", "W/"+e.tag())
		header.Del("Accept-Ranges")
		body = gzipped(body)
		if random.IntN(20) == 0 {
			s.faults.Add(1)
			body = damaged(body)
		}
	} else if err == nil && first < len(body) && sameVersion {
		last = min(last, len(body)-1)
		header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, len(body)))
		body, status = body[first:last+1], http.StatusPartialContent
	}
	if random.IntN(3) > 0 {
		header.Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(status)
	cut := random.IntN(len(body) + 1)
	// A failed write means that the proxy hung up, which it may.
	_, _ = w.Write(body[:cut])
	_ = http.NewResponseController(w).Flush()
	switch share := random.IntN(100); {
	case share < 4:
		s.fail(w, r, random)
	case share < 20:
		time.Sleep(time.Millisecond)
	}
	_, _ = w.Write(body[cut:])
}

// fail stalls, resets or closes the connection, and never returns.
func (s *site) fail(w http.ResponseWriter, r *http.Request, random *rand.Rand) {
	s.faults.Add(1)
	switch share := random.IntN(10); {
	case share == 0:
		select {
		case <-r.Context().Done():
		case <-time.After(2 * originTimeout):
		}
	case share < 5:
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_ = conn.(*net.TCPConn).SetLinger(0)
			conn.Close()
		}
	}
	panic(http.ErrAbortHandler)
}
