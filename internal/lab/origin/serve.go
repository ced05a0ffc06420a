package origin

import (
	"context"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
)

const (
	maxConnections = 16384
	maxHeaderSize  = 128 << 10
	headerTimeout  = 10 * time.Second
	// idleTimeout is longer than caches keep a connection, so that they close first.
	idleTimeout  = 5 * time.Minute
	drainTimeout = 5 * time.Second
)

// Serve answers on listener until ctx ends, then gives the responses under
// way a few seconds to finish.
func (o *Origin) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           o,
		MaxHeaderBytes:    maxHeaderSize,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
	}
	defer server.Close()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	_ = server.Shutdown(drain) // Close cuts off whatever is left
	return nil
}
