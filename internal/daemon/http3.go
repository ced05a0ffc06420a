package daemon

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
	"github.com/scion-cache/scion-proxy/internal/http/h3"
	"github.com/scion-cache/scion-proxy/internal/http/lane"
	"github.com/scion-cache/scion-proxy/proxy"
)

// udpGrace is how long a replaced process keeps its UDP sockets once a new
// client is waiting. That client repeats its hello for about five seconds.
const udpGrace = 2 * time.Second

// http3Listener serves HTTP/3 beside a TLS listener.
type http3Listener struct {
	*h3.Server
	address string
}

func openHTTP3(address *net.TCPAddr, secure *tls.Config, server *proxy.Server, limits proxy.ServerConfig, process *upgrade.Process) (*http3Listener, error) {
	socket, err := openUDP(address, process)
	if err != nil {
		return nil, err
	}
	return &http3Listener{address: address.String(), Server: h3.New(socket, h3.Config{
		Handler: server.Handler(), Admit: server.Admit, TLS: secure, AltSvc: lane.AltSvc(address.Port),
		HeaderSize: int(limits.HeaderSize), HeaderTimeout: limits.HeaderTimeout, IdleTimeout: limits.IdleTimeout,
	})}, nil
}

// serve reads the socket, after the old process if there is one.
func (l *http3Listener) serve(process *upgrade.Process) error {
	if process != nil {
		process.AwaitUDP(l.address)
	}
	return l.Serve()
}

// shutdown waits for the requests under way or the end of ctx. A connection
// cannot pass to a successor, so if there is one, a new client cuts the wait short.
func (l *http3Listener) shutdown(ctx context.Context, successor *upgrade.Successor) error {
	if successor == nil {
		return l.Shutdown(ctx)
	}
	defer successor.LeaveUDP(l.address)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-l.Wanted():
			time.AfterFunc(udpGrace, cancel)
		case <-ctx.Done():
		}
	}()
	return l.Shutdown(ctx)
}
