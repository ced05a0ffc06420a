package certs

import (
	"crypto/tls"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
)

const (
	// pollEvery is how often files are read. Comparing contents notices what
	// times and watches miss: swapped links, copies that keep dates.
	pollEvery = 500 * time.Millisecond
	// pollAtOnce keeps the cost flat: more pairs than this take turns.
	pollAtOnce = 32
)

// Pairs are one listener's certificates from files, in the order of its settings.
type Pairs []*keyPair

// Read reads the certificates of a listener.
func Read(c config.Config, e config.Endpoint) (Pairs, error) {
	var pairs Pairs
	for i, files := range e.TLS.Certificates {
		setting := e.CertificateSetting(i)
		blame := func(name string, err error) error { return c.At(setting+"."+name, err) }
		pair, err := (&keyPair{files: files, blame: blame}).reread()
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, pair)
	}
	return pairs, nil
}

// OutOfDate names the certificates that clients would refuse at a time.
func (pairs Pairs) OutOfDate(now time.Time) (warnings []error) {
	for _, pair := range pairs {
		if err := pair.outOfDate(now); err != nil {
			warnings = append(warnings, err)
		}
	}
	return warnings
}

// forName returns the certificate for the name in a hello, or nil. One that
// the client supports beats one that it does not, and then an exact name beats a wildcard.
func (pairs Pairs) forName(hello *tls.ClientHelloInfo) *tls.Certificate {
	var best *tls.Certificate
	bestRank := 0
	for _, pair := range pairs {
		leaf := pair.certificate.Leaf
		if leaf.VerifyHostname(hello.ServerName) != nil {
			continue
		}
		rank := 1
		if slices.ContainsFunc(leaf.DNSNames, func(name string) bool { return strings.EqualFold(name, hello.ServerName) }) {
			rank++
		}
		if hello.SupportsCertificate(&pair.certificate) == nil {
			rank += 2
		}
		if rank > bestRank {
			best, bestRank = &pair.certificate, rank
		}
	}
	return best
}

// Files serves the last good certificates that one listener's files held.
type Files struct {
	log     *zap.Logger
	current atomic.Pointer[Pairs]
	stop    chan struct{}
	watcher sync.WaitGroup

	mu sync.Mutex
	// next is the pair to read next, and complaints the last error of each.
	next       int
	complaints map[int]string
}

// Watch serves pairs, and follows their files until Close.
func Watch(pairs Pairs, log *zap.Logger) *Files {
	f := &Files{log: log, stop: make(chan struct{}), complaints: map[int]string{}}
	f.current.Store(&pairs)
	f.warn(pairs)
	f.watcher.Go(func() {
		ticker := time.NewTicker(pollEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				f.poll()
			case <-f.stop:
				return
			}
		}
	})
	return f
}

func (f *Files) poll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	pairs := slices.Clone(*f.current.Load())
	for range min(len(pairs), pollAtOnce) {
		i := f.next % len(pairs)
		f.next = i + 1
		pair, err := pairs[i].reread()
		if err == nil {
			pairs[i] = pair
			delete(f.complaints, i)
		} else if err.Error() != f.complaints[i] {
			// Expected for a moment when the two files are replaced one by one.
			f.complaints[i] = err.Error()
			f.log.Warn("keeping the old certificate", zap.Error(err))
		}
	}
	f.use(pairs)
}

// Follow moves to the files that a reload names.
func (f *Files) Follow(pairs Pairs) {
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.complaints)
	f.use(pairs)
}

func (f *Files) use(pairs Pairs) {
	old := *f.current.Swap(&pairs)
	for i, pair := range pairs {
		if i >= len(old) || old[i].certPEM != pair.certPEM {
			leaf := pair.certificate.Leaf
			f.log.Info("certificate changed", zap.Strings("names", leaf.DNSNames), zap.Time("expires", leaf.NotAfter))
			f.warn(Pairs{pair})
		}
	}
}

func (f *Files) warn(pairs Pairs) {
	for _, err := range pairs.OutOfDate(time.Now()) {
		f.log.Warn("clients will refuse the certificate", zap.Error(err))
	}
}

// Expiries returns when each certificate expires.
func (f *Files) Expiries() (times []time.Time) {
	for _, pair := range *f.current.Load() {
		times = append(times, pair.certificate.Leaf.NotAfter)
	}
	return times
}

// Close stops following the files.
func (f *Files) Close() {
	close(f.stop)
	f.watcher.Wait()
}
