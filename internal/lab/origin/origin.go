// Package origin is a web server for testing caches. It makes up a body for
// any name and size, and counts what it sends.
package origin

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// DefaultTTL is long enough that nothing expires during a replay.
const DefaultTTL = 24 * time.Hour

// EchoField is copied from a request to its response. A client that sends a
// new value each time can tell, through any cache, which answers were fetched for it.
const EchoField = "Replay-Token"

// Config holds the settings of an Origin.
type Config struct {
	// Delay is the wait before each object's headers.
	Delay time.Duration
	// Jitter adds a wait drawn uniformly between zero and itself.
	Jitter time.Duration
	// SlowShare is the share of objects, picked by a hash of the ID, that wait SlowDelay longer.
	SlowShare float64
	SlowDelay time.Duration
	// TTL is sent as max-age, in whole seconds.
	TTL time.Duration
}

// Origin is the http.Handler for /obj/ID?size=BYTES and /stats.
type Origin struct {
	config       Config
	cacheControl string
	mux          *http.ServeMux
	requests     atomic.Int64
	bytes        atomic.Int64
}

// New returns an Origin whose counters are zero.
func New(config Config) *Origin {
	o := &Origin{
		config:       config,
		cacheControl: "public, max-age=" + strconv.FormatInt(int64(config.TTL/time.Second), 10),
		mux:          http.NewServeMux(),
	}
	o.mux.HandleFunc("GET /obj/{id...}", o.serveObject)
	o.mux.HandleFunc("GET /stats", o.serveStats)
	return o
}

// Path returns the request target of an object.
func Path(id uint64, size int64) string {
	return "/obj/" + strconv.FormatUint(id, 10) + "?size=" + strconv.FormatInt(size, 10)
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) { o.mux.ServeHTTP(w, r) }

// Stats returns the counters.
func (o *Origin) Stats() Stats {
	return Stats{Requests: o.requests.Load(), Bytes: o.bytes.Load()}
}

func (o *Origin) serveStats(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(o.Stats()) // fails only if the client has left
}

func (o *Origin) serveObject(w http.ResponseWriter, r *http.Request) {
	id, sizeText := r.PathValue("id"), r.URL.Query().Get("size")
	if id == "" || sizeText == "" {
		http.Error(w, "an object is requested as /obj/ID?size=BYTES", http.StatusBadRequest)
		return
	}
	size, err := parseSize(sizeText)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	o.requests.Add(1)
	if !o.wait(r.Context(), id) {
		panic(http.ErrAbortHandler) // returning would send an empty 200
	}

	body := NewBody(id, size)
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Cache-Control", o.cacheControl)
	header.Set("Etag", `"`+hex.EncodeToString(body.stamp[:])+`"`)
	if token := r.Header.Get(EchoField); token != "" {
		header.Set(EchoField, token)
	}
	counted := &countingWriter{ResponseWriter: w, total: &o.bytes}
	if r.Method == http.MethodHead || isConditionalOrPartial(r.Header) {
		http.ServeContent(counted, r, "", time.Time{}, io.NewSectionReader(body, 0, size))
		return
	}
	// ServeContent would copy every byte once more.
	header.Set("Accept-Ranges", "bytes")
	header.Set("Content-Length", strconv.FormatInt(size, 10))
	_, _ = body.WriteTo(counted) // fails only if the client has left
}

// parseSize tries the usual, plain number first, which is far cheaper.
func parseSize(text string) (int64, error) {
	if size, err := strconv.ParseUint(text, 10, 63); err == nil {
		return int64(size), nil
	}
	return cli.ParseSize(text)
}

func isConditionalOrPartial(h http.Header) bool {
	return h["Range"] != nil || h["If-None-Match"] != nil || h["If-Match"] != nil
}

// isSlow reports whether the object with this ID is among the slow ones.
func (c Config) isSlow(id string) bool {
	lot := float64(xxhash.Sum64String(id)>>11) / (1 << 53)
	return lot < c.SlowShare
}

// wait reports whether the client stayed for the delay.
func (o *Origin) wait(ctx context.Context, id string) bool {
	delay := o.config.Delay
	if o.config.isSlow(id) {
		delay += o.config.SlowDelay
	}
	if o.config.Jitter > 0 {
		delay += rand.N(o.config.Jitter)
	}
	if delay <= 0 {
		return true
	}
	select {
	case <-time.After(delay):
		return true
	case <-ctx.Done():
		return false
	}
}

type countingWriter struct {
	http.ResponseWriter
	total *atomic.Int64
}

// Write counts first, so that whoever has read a response finds it in /stats.
func (w *countingWriter) Write(p []byte) (int, error) {
	w.total.Add(int64(len(p)))
	n, err := w.ResponseWriter.Write(p)
	if n < len(p) {
		w.total.Add(int64(n - len(p)))
	}
	return n, err
}
