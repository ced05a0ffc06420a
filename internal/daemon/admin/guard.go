package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
)

// checkHost stops DNS rebinding: a page whose own name has been pointed at
// 127.0.0.1 is same-origin to the browser, but still sends that name as Host.
// With a token any name will do, since such a page does not have the token.
func (h *Handler) checkHost(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		settings, host := h.settings.Load(), (&url.URL{Host: r.Host}).Hostname()
		listed := slices.ContainsFunc(settings.Hosts, func(name string) bool { return strings.EqualFold(name, host) })
		if settings.Token == "" && !config.IsLoopback(host) && !listed {
			writeError(w, http.StatusForbidden, "this Host is not a loopback name; list it in admin.hosts, or set a token")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// checkSite refuses what a browser sends on behalf of another site's page.
// Unlike http.CrossOriginProtection it covers reads too.
func checkSite(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if crossSite(r) {
			writeError(w, http.StatusForbidden, "requests from other sites' pages are refused")
			return
		}
		next.ServeHTTP(w, r)
	})
}

func crossSite(r *http.Request) bool {
	read := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false
	case "":
	default:
		// Following a link, as from Prometheus's list of targets, shows the
		// answer to the operator and not to the page.
		return !read || r.Header.Get("Sec-Fetch-Dest") != "document"
	}
	// Older browsers, and any browser on plain HTTP off loopback.
	source := r.Header.Get("Origin")
	if source == "" && !read {
		source = r.Referer()
	}
	if source == "" {
		return false
	}
	page, err := url.Parse(source)
	return err != nil || !strings.EqualFold(page.Host, r.Host)
}

func (h *Handler) checkToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if token := h.settings.Load().Token; token != "" && !presents(r, token) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="scion-proxy"`)
			writeError(w, http.StatusUnauthorized, "the admin token is missing or wrong; send it as Authorization: Bearer")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// presents compares digests, so that the time taken shows neither the token's
// bytes nor its length.
func presents(r *http.Request, token string) bool {
	scheme, offered, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(offered))), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}
