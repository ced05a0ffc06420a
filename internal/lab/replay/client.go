package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const (
	maxHeaderSize = 1 << 20
	// maxErrorBody is how much of an error page is read to keep its connection.
	maxErrorBody = 64 << 10
)

var buffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// verdict says whether a request reached the origin, as far as its answer shows.
type verdict int

const (
	unknown verdict = iota
	hit
	miss
)

// answer is the outcome of one request.
type answer struct {
	size    int64
	latency time.Duration
	verdict verdict
	err     error
	// unanswered means that not even a status line came back.
	unanswered bool
}

type client struct {
	transport *http.Transport
	base      string
	timeout   time.Duration
	// needsTokens holds while nothing else tells hits from misses. A token
	// is stored with the response, so it is not sent without need.
	needsTokens atomic.Bool
}

func newClient(config Config) *client {
	c := &client{
		transport: &http.Transport{
			MaxConnsPerHost:        config.Concurrency,
			MaxIdleConnsPerHost:    config.Concurrency,
			MaxResponseHeaderBytes: maxHeaderSize,
			DisableCompression:     true,
			Protocols:              new(http.Protocols),
		},
		base:    strings.TrimSuffix(config.Target.String(), "/"),
		timeout: cmp.Or(config.Timeout, DefaultTimeout),
	}
	c.transport.Protocols.SetHTTP1(true) // HTTP/2 would put every request on one connection
	c.needsTokens.Store(config.Origin == nil)
	return c
}

// fetch sends one request and checks its answer to the last byte.
func (c *client) fetch(ctx context.Context, r trace.Request) (a answer) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(c.timeout, cancel)
	defer silence.Stop()
	path, began := origin.Path(r.ID, r.Size), time.Now()
	defer func() {
		a.size, a.latency = r.Size, time.Since(began)
		if a.err != nil && ctx.Err() != nil {
			a.err = fmt.Errorf("nothing arrived for %v", c.timeout)
		}
		if a.err != nil {
			a.err = fmt.Errorf("GET %s: %w", path, a.err)
		}
	}()

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+path, nil)
	if err != nil {
		return answer{err: err, unanswered: true}
	}
	request.Header.Set("User-Agent", "replayer")
	var token string
	if c.needsTokens.Load() {
		token = strconv.FormatUint(rand.Uint64(), 36)
		request.Header.Set(origin.EchoField, token)
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return answer{err: err, unanswered: true}
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		_, _ = io.CopyN(io.Discard, response.Body, maxErrorBody) // the status is the fault to report
		return answer{err: fmt.Errorf("status %d", response.StatusCode)}
	}
	err = checkBody(response.Body, r, func() { silence.Reset(c.timeout) })
	return answer{verdict: c.judge(response.Header, token), err: err}
}

// checkBody compares body with the origin's, and calls alive whenever bytes arrive.
func checkBody(body io.Reader, r trace.Request, alive func()) error {
	want := origin.NewBody(strconv.FormatUint(r.ID, 10), r.Size)
	buffer := buffers.Get().(*[128 << 10]byte)
	defer buffers.Put(buffer)
	for offset := int64(0); ; {
		alive()
		n, err := body.Read(buffer[:])
		end := offset + int64(n)
		switch {
		case end > r.Size:
			return errors.New("the body is too long")
		case !want.Matches(buffer[:n], offset):
			return fmt.Errorf("the body is wrong between bytes %d and %d", offset, end)
		case err == io.EOF && end == r.Size:
			return nil
		case err == io.EOF:
			return fmt.Errorf("the body ends after %d bytes", end)
		case err != nil:
			return fmt.Errorf("the body broke off after %d bytes: %w", end, err)
		}
		offset = end
	}
}

func (c *client) judge(header http.Header, token string) verdict {
	if v := readCacheStatus(header["Cache-Status"]); v != unknown {
		c.needsTokens.Store(false)
		return v
	}
	switch echo := header.Get(origin.EchoField); {
	case token == "" || echo == "":
		return unknown
	case echo == token:
		return miss
	default:
		return hit
	}
}

// readCacheStatus reads RFC 9211's field. A hit in any cache of a chain spares the origin.
func readCacheStatus(lines []string) verdict {
	members, err := httpsfv.UnmarshalList(lines)
	if err != nil {
		return unknown
	}
	v := unknown
	for _, member := range members {
		cache, ok := member.(httpsfv.Item)
		if !ok {
			continue
		}
		served, _ := cache.Params.Get("hit")
		collapsed, _ := cache.Params.Get("collapsed")
		if served == true || collapsed == true {
			return hit
		}
		if _, forwarded := cache.Params.Get("fwd"); forwarded {
			v = miss
		}
	}
	return v
}
