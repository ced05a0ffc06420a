// Package upstream sends requests to one origin, which may have several
// addresses. It dials those addresses only, whatever a request says, and
// changes nothing in a message but its framing.
//
// HTTP/1.1 does not go through http.Transport, which hides the names in a
// Connection field that holds "close", invents Cache-Control from Pragma, and
// passes every exchange between three goroutines.
package upstream

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/edit"
)

const (
	// maxHeadSize bounds the status line and fields of one response. It leaves
	// room for 5,000 tags of 50 bytes in each of two fields.
	maxHeadSize = 512 << 10
	// maxInterim bounds the 1xx responses before a final one.
	maxInterim = 256
	// maxStreams is how many streams need no request slot.
	maxStreams = 16384
	// continueTimeout is how long a body waits for "100 Continue".
	continueTimeout = time.Second
	// idleTimeout closes a connection that nothing has used.
	idleTimeout = 60 * time.Second
	// lookupInterval is how often names are looked up while nothing fails.
	lookupInterval = 30 * time.Second
)

// Config describes an origin. The caller fills in every limit and timeout.
type Config struct {
	// URL gives the scheme, and the name for TLS and for health checks.
	URL *url.URL
	// Addresses are what to dial: HOST:PORT or unix:PATH. A name stands for all its addresses.
	Addresses []string
	// CA is a PEM file that replaces the system's roots.
	CA string
	// Cert and Key are the PEM files of a client certificate.
	Cert, Key string
	// Connections is the most requests open at once, streams aside.
	Connections int
	// Connect bounds the wait for a request slot, and each dial with its handshake.
	Connect time.Duration
	// Response bounds the wait for response headers once the request is sent,
	// and each wait for the origin to take more of an upload.
	Response time.Duration
	// Stall bounds each wait for more of a response's body, streams aside.
	Stall time.Duration
	// AcceptBareClose lets a connection that closes without TLS's close_notify end a body.
	AcceptBareClose bool
	// HealthPath is the target of health checks. Empty turns them off.
	HealthPath string
	// HealthEdits change the fields of each check.
	HealthEdits                   edit.List
	HealthInterval, HealthTimeout time.Duration
	// Logger hears of failed requests, of bodies that break off, and of
	// addresses that go out of use or come back. It may be nil.
	Logger *zap.Logger
	// Requests counts requests and each repetition of one, and Bytes the bytes
	// of response bodies. Health checks count in neither. They may be nil.
	Requests, Bytes *atomic.Uint64
	// Resolver looks up names, and Now is the clock for addresses' health. Nil means the system's.
	Resolver Resolver
	Now      func() time.Time
}

// Origin sends requests to one origin. Its methods are safe for concurrent use.
type Origin struct {
	config         Config
	book           *book
	balancer       balancer
	dialer         dialer
	slots          slots
	lookupInterval time.Duration

	// background is the context of the checks and lookups that are running.
	background context.Context
	stop       context.CancelFunc
	running    sync.WaitGroup
}

// New returns an Origin. It uses no network and starts no goroutine. A fault in
// one of the files gives a *SettingError.
func New(config Config) (*Origin, error) {
	if len(config.Addresses) == 0 {
		return nil, errors.New("the origin has no address")
	}
	config.Logger = cmp.Or(config.Logger, zap.NewNop())
	config.Requests = cmp.Or(config.Requests, new(atomic.Uint64))
	config.Bytes = cmp.Or(config.Bytes, new(atomic.Uint64))
	if config.Resolver == nil {
		config.Resolver = net.DefaultResolver
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	dialer, err := newDialer(&config)
	if err != nil {
		return nil, err
	}
	o := &Origin{config: config, dialer: dialer, slots: newSlots(config.Connections, maxStreams), lookupInterval: lookupInterval}
	o.book = newBook(&o.config)
	o.background, o.stop = context.WithCancel(context.Background())
	return o, nil
}

// Inherit gives o what the Origin that it is to replace knows of their common
// addresses. Call it before o is used. It changes nothing in old.
func (o *Origin) Inherit(old *Origin) {
	o.book.inherit(old.book)
	o.balancer.usual.Store(old.balancer.usual.Load())
}

// Start begins the health checks and the lookups of names. Call it once.
func (o *Origin) Start() {
	if o.config.HealthPath != "" {
		o.book.check(o.startChecks)
	} else {
		for _, a := range o.book.addresses() {
			a.logIf(a.health.forgetCheck())
		}
	}
	if o.book.hasNames() {
		o.running.Go(func() { repeat(o.background, o.lookupInterval, o.LookUp) })
	}
}

// LookUp begins to look up the origin's names again.
func (o *Origin) LookUp() { o.book.lookUp() }

// Health reports on every address, in the configured order.
func (o *Origin) Health() []AddressHealth { return o.book.health() }

// Close ends the health checks and closes idle connections. Requests under way
// finish, and later ones still work, but their connections are not kept.
func (o *Origin) Close() {
	o.book.close()
	o.stop()
	o.running.Wait()
}
