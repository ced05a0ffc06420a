package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/daemon/certs"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/daemon/listen"
	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
	"github.com/scion-cache/scion-proxy/internal/serve/plugin"
	"github.com/scion-cache/scion-proxy/proxy"
)

// endpoint is one public listener.
type endpoint struct {
	config.Endpoint
	socket net.Listener
	// redirects is nil where the cache is served.
	redirects *listen.Server
	// tls is nil for a plain listener, and http3 unless that is asked for.
	tls   *tls.Config
	http3 *http3Listener
}

func (e *endpoint) url() string {
	switch {
	case strings.HasPrefix(e.Listen, config.UnixPrefix):
		return e.Listen
	case e.Secure():
		return "https://" + e.socket.Addr().String()
	}
	return "http://" + e.socket.Addr().String()
}

// public is everything that clients connect to. One proxy.Server serves all
// the listeners of the cache, so they share its limits.
type public struct {
	server       *proxy.Server
	endpoints    []*endpoint
	certificates *certificates
	trusted      atomic.Pointer[[]netip.Prefix]
	// takesPurges says that purge_from is set.
	takesPurges atomic.Bool
	cache       *proxy.Proxy
}

// openPublic binds every listener, but accepts nothing yet.
func openPublic(c config.Config, cache *proxy.Proxy, process *upgrade.Process, budget descriptorBudget, log *zap.Logger) (*public, error) {
	limits := c.Server
	limits.Connections = min(limits.WithDefaults().Connections, budget.clients)
	server, err := proxy.NewServer(cache, limits, nil)
	if err != nil {
		return nil, c.Locate(err)
	}
	p := &public{server: server, cache: cache, certificates: &certificates{}}
	p.followPeers(c)
	if err := p.open(c, process, budget, log); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *public) open(c config.Config, process *upgrade.Process, budget descriptorBudget, log *zap.Logger) error {
	pairs, err := readCertificates(c)
	if err != nil {
		return err
	}
	limits := c.Server.WithDefaults()
	for _, e := range c.Endpoints() {
		socket, err := openSocket(e.Listener, e.Setting, process)
		if err != nil {
			return c.At(e.Setting, err)
		}
		if strings.HasPrefix(e.Listen, config.UnixPrefix) {
			peer, _ := netip.ParseAddr(e.PeerAddress) // It has been checked, and is zero if it is not set.
			socket = listen.WithPeerAddress(socket, peer)
		}
		if e.ProxyProtocol {
			socket = listen.WithProxyProtocol(socket, p.trusts, limits.HeaderTimeout)
		}
		p.endpoints = append(p.endpoints, &endpoint{Endpoint: e, socket: socket})
	}
	ports := certs.Ports{
		HTTP:  p.port(func(e *endpoint) bool { return e.Challenged }),
		HTTPS: p.port(func(e *endpoint) bool { return e.Managed }),
	}
	if err := p.certificates.open(c, pairs, ports, log); err != nil {
		return err
	}
	errorLog, err := zap.NewStdLogAt(log, zap.WarnLevel)
	if err != nil {
		return err
	}
	for i, e := range p.endpoints {
		if e.Secure() {
			e.tls = p.certificates.tlsConfig(i, e.Managed)
		}
		if e.HTTP3 {
			e.tls.NextProtos = append(e.tls.NextProtos, "h3") // The server then announces it.
			if e.http3, err = openHTTP3(e.socket.Addr().(*net.TCPAddr), e.tls, p.server, limits, process); err != nil {
				return c.At(e.Setting, err)
			}
		}
		if e.RedirectToHTTPS {
			e.redirects = listen.NewServer(&http.Server{
				Handler: p.exceptPurges(p.redirectHandler(e, ports)), ErrorLog: errorLog,
				MaxHeaderBytes: int(limits.HeaderSize), ReadTimeout: limits.HeaderTimeout, WriteTimeout: limits.StallTimeout,
			}, e.socket, budget.perRedirect)
		}
	}
	return nil
}

// exceptPurges keeps purges from being redirected: plugins send them to port 80, and follow nothing.
func (p *public) exceptPurges(redirect http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.takesPurges.Load() && plugin.IsPurge(r.Method) {
			p.cache.ServeHTTP(w, r)
			return
		}
		redirect.ServeHTTP(w, r)
	})
}

func (p *public) redirectHandler(e *endpoint, ports certs.Ports) http.Handler {
	if e.Challenged {
		return p.certificates.managed.AnswerChallenges(listen.Redirect(cmp.Or(e.HTTPSPort, ports.HTTPS)))
	}
	return listen.Redirect(cmp.Or(e.HTTPSPort, p.port((*endpoint).Secure), listen.HTTPSPort))
}

// port returns that of the first TCP listener of a kind, or zero.
func (p *public) port(wanted func(*endpoint) bool) int {
	for _, e := range p.endpoints {
		if address, isTCP := e.socket.Addr().(*net.TCPAddr); isTCP && wanted(e) {
			return address.Port
		}
	}
	return 0
}

func (p *public) trusts(peer netip.Addr) bool {
	return slices.ContainsFunc(*p.trusted.Load(), func(network netip.Prefix) bool { return network.Contains(peer) })
}

func (p *public) urls() (urls []string) {
	for _, e := range p.endpoints {
		urls = append(urls, e.url())
	}
	return urls
}

// serve starts to accept. Each listener's end is reported to ended.
func (p *public) serve(process *upgrade.Process, ended func(name string, err error)) {
	for _, e := range p.endpoints {
		if e.http3 != nil {
			go func() { ended("HTTP/3 listener on "+e.Listen, e.http3.serve(process)) }()
		}
		go func() {
			name := "listener on " + e.Listen
			switch {
			case e.redirects != nil:
				ended(name, e.redirects.Serve())
			case e.Secure():
				ended(name, p.server.ServeTLS(e.socket, e.tls))
			default:
				ended(name, p.server.Serve(e.socket))
			}
		}()
	}
	p.certificates.start()
}

// follow applies a reload.
func (p *public) follow(c config.Config, pairs []certs.Pairs) {
	p.followPeers(c)
	p.certificates.follow(pairs)
}

func (p *public) followPeers(c config.Config) {
	p.trusted.Store(&c.Proxy.TrustedProxies)
	p.takesPurges.Store(len(c.Proxy.PurgeFrom) > 0)
}

// shutdown stops accepting, and waits for the requests under way or the end of ctx.
// successor is nil unless an upgrade has replaced this process.
func (p *public) shutdown(ctx context.Context, successor *upgrade.Successor) error {
	// Otherwise certmagic could bind the ports that are about to be freed.
	p.certificates.stopRenewing()
	var group errgroup.Group
	group.Go(func() error { return p.server.Shutdown(ctx) })
	for _, e := range p.endpoints {
		group.Go(func() error {
			if e.redirects != nil {
				e.redirects.Leave()
			}
			if e.http3 != nil {
				return e.http3.shutdown(ctx, successor)
			}
			return nil
		})
	}
	return group.Wait()
}

func (p *public) close() {
	p.server.Close()
	for _, e := range p.endpoints {
		if e.redirects != nil {
			e.redirects.Close()
		}
		if e.http3 != nil {
			e.http3.Close()
		}
		e.socket.Close()
	}
	p.certificates.close()
}
