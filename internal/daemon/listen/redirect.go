package listen

import (
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// HTTPSPort is the port that a URL leaves out.
const HTTPSPort = 443

// Redirect sends every request to its own URL under HTTPS, at a port.
func Redirect(port int) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The client has no further use for this connection.
		w.Header().Set("Connection", "close")
		host, target := (&url.URL{Host: r.Host}).Hostname(), r.RequestURI
		if r.URL.IsAbs() {
			target = r.URL.RequestURI()
		}
		if host == "" || !strings.HasPrefix(target, "/") {
			http.Error(w, "this site is served over HTTPS", http.StatusBadRequest)
			return
		}
		host = strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(port)), ":"+strconv.Itoa(HTTPSPort))
		w.Header().Set("Location", "https://"+host+target)
		// Every client knows 301, but after it a POST becomes a GET (RFC 9110, 15.4.2).
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			w.WriteHeader(http.StatusMovedPermanently)
		} else {
			w.WriteHeader(http.StatusPermanentRedirect)
		}
	})
}
