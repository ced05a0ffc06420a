package rig

import (
	"net/http"
	"net/http/httptest"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
)

// Origin is the test origin, inside the benchmark's process.
type Origin struct {
	*origin.Origin
	// Addr is its host and port.
	Addr string
}

// StartOrigin serves objects, each with the extra header, until the scope ends.
func (r *Rig) StartOrigin(extra http.Header) *Origin {
	objects := origin.New(origin.Config{TTL: origin.DefaultTTL})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		for name, values := range extra {
			w.Header()[name] = values
		}
		objects.ServeHTTP(w, request)
	}))
	r.atScopeEnd(server.Close)
	return &Origin{Origin: objects, Addr: server.Listener.Addr().String()}
}

// URL returns where the origin listens.
func (o *Origin) URL() string { return "http://" + o.Addr }
