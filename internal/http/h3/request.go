package h3

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
)

type connectionKey struct{}

func (s *Server) connContext(ctx context.Context, conn *quic.Conn) context.Context {
	ctx = context.WithValue(ctx, connectionKey{}, s.connections.add(conn))
	// This tells handlers, as net/http does, that a panic with http.ErrAbortHandler
	// is caught. Without it a body that the origin cuts off would end like a whole one.
	ctx = context.WithValue(ctx, http.ServerContextKey, &http.Server{})
	return nethttp.WithAltSvc(nethttp.WithQueue(ctx), s.config.AltSvc)
}

func (s *Server) serveRequest(w http.ResponseWriter, r *http.Request) {
	r.Context().Value(connectionKey{}).(*connection).track(r.Context())
	control := http.NewResponseController(w)
	if r.ContentLength < 0 && !expectsBody(r.Method) {
		// The errors are those of a closed stream, which the read reports too.
		_ = control.SetReadDeadline(time.Now().Add(s.config.HeaderTimeout))
		if findBody(r) != nil {
			panic(http.ErrAbortHandler)
		}
		_ = control.SetReadDeadline(time.Time{})
	}
	s.config.Handler.ServeHTTP(w, r)
	if r.Method == http.MethodHead {
		// Otherwise quic-go would call an unknown length zero.
		_ = control.Flush()
	}
}

func expectsBody(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch || method == http.MethodConnect
}

// findBody gives a request without a body the length zero. quic-go leaves it
// unknown, and the cache passes on a GET that may have a body.
func findBody(r *http.Request) error {
	first := make([]byte, 1)
	switch _, err := io.ReadFull(r.Body, first); err {
	case io.EOF:
		r.ContentLength = 0
	case nil:
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(first), r.Body))
	default:
		return err
	}
	return nil
}
