package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/lane"
	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
)

// Server serves a Proxy with limits and timeouts on its clients, and answers
// HTTP/2, and HTTP/1.1 requests that have no body, without net/http.
type Server struct {
	lane    *lane.Server
	handler http.Handler
}

// NewServer returns a server for p. With a TLS configuration it speaks HTTPS
// and offers HTTP/2. A setting that cannot be used gives a *SettingError.
func NewServer(p *Proxy, config ServerConfig, tlsConfig *tls.Config) (*Server, error) {
	c, err := config.complete()
	if err != nil {
		return nil, err
	}
	if c.ErrorLog, err = zap.NewStdLogAt(p.logger, zap.WarnLevel); err != nil {
		return nil, err
	}
	c.TLS, c.Open = tlsConfig, &p.connections
	if !config.DisableLane {
		c.NewExchange = p.service.NewExchange
	}
	limits := nethttp.Limits{HeaderSize: c.HeaderSize, Stall: c.StallTimeout}
	c.NewHandler = func(draining context.Context) http.Handler {
		return routeAll(nethttp.NewHandler(draining, limits, p.service.NewExchange))
	}
	s := &Server{lane: lane.New(c)}
	limits.Places = s.lane.Places()
	s.handler = nethttp.NewHandler(s.lane.Draining(), limits, p.service.NewExchange)
	return s, nil
}

// routeAll reserves no path, and forwards methods that chi does not know.
func routeAll(handler http.Handler) http.Handler {
	router := chi.NewRouter()
	router.Handle("/*", handler)
	router.NotFound(handler.ServeHTTP)
	router.MethodNotAllowed(handler.ServeHTTP)
	return router
}

// Validate returns the error that NewServer would.
func (config ServerConfig) Validate() error {
	_, err := config.complete()
	return err
}

// WithDefaults returns config with each zero field at its default.
func (config ServerConfig) WithDefaults() ServerConfig { return config.withDefaults(&checker{}) }

func (config ServerConfig) withDefaults(c *checker) ServerConfig {
	config.HeaderSize = amount(c, "server.header_size", config.HeaderSize, 64<<10)
	config.Connections = amount(c, "server.connections", config.Connections, 16384)
	config.WaitingStreams = amount(c, "server.waiting_streams", config.WaitingStreams, 512)
	config.HeaderTimeout = c.duration("server.header_timeout", config.HeaderTimeout, 10*time.Second)
	config.IdleTimeout = c.duration("server.idle_timeout", config.IdleTimeout, 75*time.Second)
	config.StallTimeout = c.duration("server.stall_timeout", config.StallTimeout, time.Minute)
	return config
}

func (config ServerConfig) complete() (lane.Config, error) {
	var c checker
	config = config.withDefaults(&c)
	return lane.Config{
		HeaderSize: int(config.HeaderSize), Connections: config.Connections, WaitingStreams: config.WaitingStreams,
		HeaderTimeout: config.HeaderTimeout, IdleTimeout: config.IdleTimeout, StallTimeout: config.StallTimeout,
	}, c.err
}

// Serve accepts connections on l until Shutdown or Close, and then returns
// http.ErrServerClosed.
func (s *Server) Serve(l net.Listener) error { return s.lane.Serve(l) }

// ServeTLS is Serve for a listener with a TLS configuration of its own. All the
// listeners of a Server share its limits. If NextProtos lists "h3", responses
// announce HTTP/3 on the same port, which the caller serves with Handler and Admit.
func (s *Server) ServeTLS(l net.Listener, tlsConfig *tls.Config) error {
	if tlsConfig == nil {
		return errors.New("ServeTLS needs a TLS configuration")
	}
	return s.lane.ServeTLS(l, tlsConfig)
}

// Handler answers as s does, with its limits on headers and stalls, for the
// server of another protocol.
func (s *Server) Handler() http.Handler { return s.handler }

// Admit counts a connection of that server against the limit of s, until
// release is called. It reports false if there is no room for it.
func (s *Server) Admit() (release func(), ok bool) { return s.lane.Admit() }

// Shutdown stops accepting and waits for the requests that have begun. If ctx
// ends first it returns ctx's error, and Close ends the rest.
func (s *Server) Shutdown(ctx context.Context) error { return s.lane.Shutdown(ctx) }

// Close ends every connection at once. It does not close the Proxy.
func (s *Server) Close() error { return s.lane.Close() }
