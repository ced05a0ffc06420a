package upstream

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
)

// maxAddressesOfName bounds how many addresses of one name are used.
const maxAddressesOfName = 64

var errNoAddress = errors.New("the origin's name has no address")

// Resolver looks up names. A *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// book keeps an origin's addresses as its names change theirs.
type book struct {
	config *Config
	// all is replaced whole, so that requests need no lock.
	all atomic.Pointer[[]*address]

	mu     sync.Mutex
	listed []*listing
	// lookup is closed when the lookup under way ends. It is nil if there is none.
	lookup chan struct{}
	// startChecks is nil unless checks run.
	startChecks func(*address) context.CancelFunc
	closed      bool
}

// listing is one of Config.Addresses.
type listing struct {
	text string
	// name is empty for an IP address or a Unix socket.
	name, port string
	addresses  []*address
	// err is the failure of the last lookup.
	err error
}

func newBook(config *Config) *book {
	b := &book{config: config}
	for _, text := range config.Addresses {
		l := &listing{text: text}
		host, port, _ := net.SplitHostPort(text)
		_, isUnix := UnixPath(text)
		if _, err := netip.ParseAddr(host); err == nil || isUnix {
			l.addresses = []*address{b.newAddress(text, false)}
		} else {
			l.name, l.port = host, port
		}
		b.listed = append(b.listed, l)
	}
	b.publish()
	return b
}

func (b *book) newAddress(endpoint string, isSpare bool) *address {
	a := &address{endpoint: endpoint, isSpare: isSpare, logger: b.config.Logger, health: new(health)}
	if b.closed {
		a.close()
	} else if b.startChecks != nil {
		a.stopChecks = b.startChecks(a)
	}
	return a
}

func (b *book) addresses() []*address { return *b.all.Load() }

func (b *book) publish() {
	var all []*address
	for _, l := range b.listed {
		all = append(all, l.addresses...)
	}
	b.all.Store(&all)
}

// inherit takes over what old knows of the same names and addresses. b must not be in use yet.
func (b *book) inherit(old *book) {
	old.mu.Lock()
	defer old.mu.Unlock()
	for _, l := range b.listed {
		i := slices.IndexFunc(old.listed, func(other *listing) bool { return other.text == l.text })
		if i < 0 || l.name == "" {
			continue
		}
		for _, a := range old.listed[i].addresses {
			l.addresses = append(l.addresses, b.newAddress(a.endpoint, a.isSpare))
		}
	}
	b.publish()
	for _, a := range b.addresses() {
		if i := slices.IndexFunc(old.addresses(), func(other *address) bool { return other.endpoint == a.endpoint }); i >= 0 {
			a.health = old.addresses()[i].health
		}
	}
}

// check has start run the checks of every address, also of those to come.
func (b *book) check(start func(*address) context.CancelFunc) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.startChecks = start
	for _, a := range b.addresses() {
		a.stopChecks = start(a)
	}
}

func (b *book) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	for _, a := range b.addresses() {
		a.close()
	}
}

func (b *book) hasNames() bool {
	return slices.ContainsFunc(b.listed, func(l *listing) bool { return l.name != "" })
}

// lookUp begins to look up every name, unless that is under way. The channel is closed when it is done.
func (b *book) lookUp() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lookup != nil {
		return b.lookup
	}
	done := make(chan struct{})
	if !b.hasNames() {
		close(done)
		return done
	}
	b.lookup = done
	go func() {
		defer close(done)
		var names sync.WaitGroup
		for _, l := range b.listed {
			if l.name != "" {
				names.Go(func() { b.resolve(l) })
			}
		}
		names.Wait()
		b.mu.Lock()
		defer b.mu.Unlock()
		b.lookup = nil
	}()
	return done
}

func (b *book) resolve(l *listing) {
	ctx, cancel := context.WithTimeout(context.Background(), b.config.Connect)
	defer cancel()
	ips, err := b.config.Resolver.LookupNetIP(ctx, "ip", l.name)

	b.mu.Lock()
	isNews := err != nil && l.err == nil && !b.closed
	l.err = err
	// While the resolver is down, the last addresses are the best guess. Those
	// of a name that is gone may by now be another's.
	if dnsErr, ok := errors.AsType[*net.DNSError](err); err == nil || ok && dnsErr.IsNotFound {
		b.replace(l, ips)
	}
	b.mu.Unlock()

	if isNews {
		b.config.Logger.Warn("cannot look up the origin's name", zap.String("address", l.text), zap.Error(err))
	}
}

// replace gives a name its addresses. Those that it had before keep their connections and health.
func (b *book) replace(l *listing, ips []netip.Addr) {
	for i := range ips {
		ips[i] = ips[i].Unmap()
	}
	slices.SortFunc(ips, netip.Addr.Compare) // IPv4 comes first
	ips = slices.Compact(ips)
	gone := l.addresses
	l.addresses = nil
	for _, ip := range ips[:min(len(ips), maxAddressesOfName)] {
		endpoint, isSpare := net.JoinHostPort(ip.String(), l.port), ip.Is6() && ips[0].Is4()
		i := slices.IndexFunc(gone, func(a *address) bool { return a.endpoint == endpoint && a.isSpare == isSpare })
		if i < 0 {
			l.addresses = append(l.addresses, b.newAddress(endpoint, isSpare))
			continue
		}
		l.addresses = append(l.addresses, gone[i])
		gone = slices.Delete(gone, i, i+1)
	}
	b.publish()
	for _, a := range gone {
		a.close()
	}
}

// whyEmpty explains why there is no address.
func (b *book) whyEmpty() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return cmp.Or(b.listed[0].err, errNoAddress)
}

// AddressHealth is the state of one address.
type AddressHealth struct {
	Address string
	Healthy bool
}

// health reports on each listed address. A name is healthy if any of its
// addresses is; if it has several, each follows it.
func (b *book) health() []AddressHealth {
	b.mu.Lock()
	defer b.mu.Unlock()
	var report []AddressHealth
	add := func(row AddressHealth) {
		if !slices.ContainsFunc(report, func(other AddressHealth) bool { return other.Address == row.Address }) {
			report = append(report, row)
		}
	}
	for _, l := range b.listed {
		whole := AddressHealth{l.text, len(l.addresses) == 0 && l.err == nil}
		var parts []AddressHealth
		for _, a := range l.addresses {
			proven, fault := a.health.report()
			whole.Healthy = whole.Healthy || fault == nil && (proven || !a.isSpare)
			if !a.isSpare {
				parts = append(parts, AddressHealth{a.endpoint, fault == nil})
			}
		}
		add(whole)
		if len(parts) > 1 {
			for _, part := range parts {
				add(part)
			}
		}
	}
	return report
}
