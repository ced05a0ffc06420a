// Package admin serves the operator's API: metrics, health, status, explain, purge and
// reload, behind the guards that keep everyone else out.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/daemon/statuspage"
	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/proxy"
)

// State is where the daemon stands in its life.
type State string

// The states, in their order. Only Ready passes /readyz.
const (
	Loading  State = "loading"
	Ready    State = "ready"
	Draining State = "draining"
	Stopping State = "stopping"
)

// ErrStopping refuses a change that the daemon could no longer make last.
var ErrStopping = errors.New("the proxy is shutting down; try again when it is back")

// ErrReplaced refuses a change that the process which an upgrade has started did not get.
var ErrReplaced = errors.New("an upgrade has replaced this process; try again")

// Daemon is what the API operates. An error other than these two or the
// context's is the caller's fault.
type Daemon interface {
	State() State
	Status() Status
	Purge(context.Context, proxy.Purge) (int, error)
	// PurgeHint says why a purge may have reached nothing, or is empty.
	PurgeHint(proxy.Purge) string
	Reload(context.Context) (Reloaded, error)
	Inspect(*http.Request) ([]proxy.Finding, error)
}

// Status is the answer of /v1/status.
type Status struct {
	Version       string  `json:"version"`
	State         State   `json:"state"`
	PID           int     `json:"pid"`
	UptimeSeconds float64 `json:"uptime_seconds"`
	// NeedsRestart names the settings that the last reload could not apply.
	NeedsRestart []string `json:"needs_restart,omitempty"`
	// CertificateExpiry is when the first certificate expires, in Unix seconds. It
	// is 0 while a domain has none, and nil without TLS.
	CertificateExpiry *int64 `json:"certificate_expiry,omitempty"`
	proxy.Status
}

// Reloaded is what a reload that succeeded has to say.
type Reloaded struct {
	// NeedsRestart names the settings that have changed but keep their old values.
	NeedsRestart []string `json:"needs_restart"`
	Warnings     []string `json:"warnings,omitempty"`
}

type reloadAnswer struct {
	Done bool `json:"reloaded"`
	Reloaded
}

type purgeAnswer struct {
	Purged *int `json:"purged"`
	// Disk says that the purge is recorded on the disk, and covers more than was counted.
	Disk bool   `json:"disk,omitempty"`
	Hint string `json:"hint,omitempty"`
}

type errorAnswer struct {
	Error string `json:"error"`
}

// Limits of the admin listener.
const (
	maxHeaderSize = 32 << 10
	maxBodySize   = 256 << 10
	readTimeout   = 10 * time.Second
	idleTimeout   = 75 * time.Second
	// writeTimeout leaves room for a purge that waits for a large snapshot to load.
	writeTimeout = 5 * time.Minute
)

const (
	explainPath = "/v1/explain"
	purgePath   = "/v1/purge"
	reloadPath  = "/v1/reload"
	statusPath  = "/v1/status"
)

// Handler is the admin API.
type Handler struct {
	daemon   Daemon
	settings atomic.Pointer[config.Admin]
	router   *chi.Mux
}

// NewHandler returns the API of a daemon.
func NewHandler(daemon Daemon, metrics prometheus.Gatherer, settings config.Admin) *Handler {
	h := &Handler{daemon: daemon, router: chi.NewRouter()}
	h.Configure(settings)

	h.router.Use(middleware.GetHead, middleware.SetHeader("X-Content-Type-Options", "nosniff"))
	h.router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { writeText(w, http.StatusOK, "ok") })
	h.router.Get("/readyz", h.ready)
	// The page holds no data, and must load to ask for the token.
	h.router.With(h.checkHost).Method(http.MethodGet, "/", statuspage.Handler())

	guarded := h.router.With(h.checkHost, checkSite, h.checkToken)
	// No compression: each gzip or zstd encoder would hold megabytes.
	guarded.Method(http.MethodGet, "/metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{DisableCompression: true}))
	guarded.Get(statusPath, func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, daemon.Status()) })
	guarded.Post(explainPath, h.explain)
	guarded.Post(purgePath, h.purge)
	guarded.Post(reloadPath, h.reload)
	guarded.With(h.checkPprof).Mount("/debug", middleware.Profiler())
	guarded.NotFound(notFound)
	h.router.MethodNotAllowed(h.wrongMethod)
	return h
}

// Configure changes the token, the hosts and whether pprof is served.
func (h *Handler) Configure(settings config.Admin) { h.settings.Store(&settings) }

// Server returns a server for h that has the listener's limits.
func (h *Handler) Server() *http.Server {
	return &http.Server{
		Handler:        h,
		MaxHeaderBytes: maxHeaderSize,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
	}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.router.ServeHTTP(w, r) }

func (h *Handler) ready(w http.ResponseWriter, _ *http.Request) {
	status, state := http.StatusOK, h.daemon.State()
	if state != Ready {
		status = http.StatusServiceUnavailable
	}
	writeText(w, status, string(state))
}

func (h *Handler) reload(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength != 0 && !isJSON(r) {
		writeError(w, http.StatusUnsupportedMediaType, "a reload takes no body: it reads the proxy's own file")
		return
	}
	reloaded, err := h.daemon.Reload(r.Context())
	if err != nil {
		writeFailure(w, err)
		return
	}
	reloaded.NeedsRestart = append([]string{}, reloaded.NeedsRestart...) // A list, never null.
	writeJSON(w, http.StatusOK, reloadAnswer{true, reloaded})
}

func (h *Handler) checkPprof(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !h.settings.Load().Pprof {
			writeError(w, http.StatusNotFound, "profiles are off; set admin.pprof and reload")
			return
		}
		next.ServeHTTP(w, r)
	})
}

func notFound(w http.ResponseWriter, r *http.Request) {
	paths := []string{"/metrics", "/healthz", "/readyz", statusPath, reloadPath, purgePath, explainPath}
	writeError(w, http.StatusNotFound, "no such path on the admin listener; did you mean "+suggest.Nearest(r.URL.Path, paths)+"?")
}

// wrongMethod says so in words: to a bare "curl /v1/reload" silence looks like success.
func (h *Handler) wrongMethod(w http.ResponseWriter, r *http.Request) {
	allowed := "GET, HEAD"
	if h.router.Match(chi.NewRouteContext(), http.MethodPost, r.URL.Path) {
		allowed = http.MethodPost
	}
	w.Header().Set("Allow", allowed)
	writeError(w, http.StatusMethodNotAllowed, "nothing was done: this path takes "+allowed)
}

func writeFailure(w http.ResponseWriter, err error) {
	status := http.StatusBadRequest
	if errors.Is(err, ErrStopping) || errors.Is(err, ErrReplaced) || errors.Is(err, proxy.ErrNotRecorded) || errors.Is(err, context.Canceled) {
		status = http.StatusServiceUnavailable
	}
	writeError(w, status, err.Error())
}

func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, errorAnswer{message})
}

func writeJSON[T Status | reloadAnswer | purgeAnswer | explainAnswer | errorAnswer](w http.ResponseWriter, status int, answer T) {
	body, err := json.Marshal(answer)
	if err != nil {
		writeText(w, http.StatusInternalServerError, err.Error())
		return
	}
	write(w, status, "application/json", string(body))
}

func writeText(w http.ResponseWriter, status int, text string) {
	write(w, status, "text/plain; charset=utf-8", text)
}

func write(w http.ResponseWriter, status int, contentType, line string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write([]byte(line + "\n")) // A client that has left needs no answer.
}
