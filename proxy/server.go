package proxy

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/lane"
)

// Server serves a Proxy with limits and timeouts on its clients, and answers
// plain HTTP/1.1 hits without net/http.
type Server struct {
	lane *lane.Server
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
	c.TLS, c.Open = tlsConfig, &p.tally.connections
	if !config.DisableLane {
		c.NewResponder = p.newResponder
	}

	// The proxy reserves no path, and forwards methods that chi does not know.
	handler := guard(p, c.HeaderSize, c.StallTimeout)
	router := chi.NewRouter()
	router.Handle("/*", handler)
	router.NotFound(handler)
	router.MethodNotAllowed(handler)
	c.Handler = router
	return &Server{lane: lane.New(c)}, nil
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
	config.HeaderTimeout = c.duration("server.header_timeout", config.HeaderTimeout, 10*time.Second)
	config.IdleTimeout = c.duration("server.idle_timeout", config.IdleTimeout, 75*time.Second)
	config.StallTimeout = c.duration("server.stall_timeout", config.StallTimeout, time.Minute)
	return config
}

func (config ServerConfig) complete() (lane.Config, error) {
	var c checker
	config = config.withDefaults(&c)
	return lane.Config{
		HeaderSize: int(config.HeaderSize), Connections: config.Connections,
		HeaderTimeout: config.HeaderTimeout, IdleTimeout: config.IdleTimeout, StallTimeout: config.StallTimeout,
	}, c.err
}

// Serve accepts connections on l until Shutdown or Close, and then returns
// http.ErrServerClosed.
func (s *Server) Serve(l net.Listener) error { return s.lane.Serve(l) }

// Shutdown stops accepting and waits for the requests that have begun. If ctx
// ends first it returns ctx's error, and Close ends the rest.
func (s *Server) Shutdown(ctx context.Context) error { return s.lane.Shutdown(ctx) }

// Close ends every connection at once. It does not close the Proxy.
func (s *Server) Close() error { return s.lane.Close() }

// guard applies the limits that the connection alone cannot.
func guard(p *Proxy, headerSize int, stall time.Duration) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			r = r.WithContext(context.WithValue(r.Context(), stallKey{}, stall))
		}
		if r.ProtoMajor == 2 {
			stream := &streamWriter{w, http.NewResponseController(w), stall}
			defer stream.arm() // for what is still buffered
			w = stream
		}
		var refused *refusal
		// net/http lets several KiB more than its limit through.
		if headSize(r) > headerSize && len(r.RequestURI) <= p.settings.Load().urlSize {
			refused = refuseHeaders
		}
		p.serve(w, r, refused)
	}
}

// headSize is the least that the request's line and fields took on the wire.
func headSize(r *http.Request) int {
	size := len(r.Method) + len(r.RequestURI) + len(r.Host)
	for name, lines := range r.Header {
		for _, line := range lines {
			size += len(name) + len(line) + len(":\r\n")
		}
	}
	return size
}

// streamWriter ends an HTTP/2 response that its client stops taking, which the
// connection beneath does not see as a stall.
type streamWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	stall   time.Duration
}

func (s *streamWriter) Unwrap() http.ResponseWriter { return s.ResponseWriter }

// The errors are those of a closed stream, which the write reports too.
func (s *streamWriter) arm()    { _ = s.control.SetWriteDeadline(time.Now().Add(s.stall)) }
func (s *streamWriter) disarm() { _ = s.control.SetWriteDeadline(time.Time{}) }

func (s *streamWriter) Write(p []byte) (written int, err error) {
	// Each step that gets through counts as progress.
	const step = 32 << 10
	defer s.disarm()
	for len(p) > 0 && err == nil {
		s.arm()
		var n int
		n, err = s.ResponseWriter.Write(p[:min(len(p), step)])
		p, written = p[n:], written+n
	}
	return written, err
}

func (s *streamWriter) FlushError() error {
	s.arm()
	defer s.disarm()
	return s.control.Flush()
}
