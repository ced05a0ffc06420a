package daemon

import (
	"crypto/tls"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/pemfile"
)

// certificatePoll is how often the files are read. Comparing contents
// notices what times and watches miss: swapped links, copies that keep dates.
const certificatePoll = 500 * time.Millisecond

// keyPair is a certificate and the text it was made from.
type keyPair struct {
	certificate     tls.Certificate
	certPEM, keyPEM string
}

func readKeyPair(c config.Config) (*keyPair, error) { return rereadKeyPair(c, &keyPair{}) }

// rereadKeyPair returns known itself if the files still hold it.
func rereadKeyPair(c config.Config, known *keyPair) (*keyPair, error) {
	pair := &keyPair{}
	var err error
	if pair.certPEM, err = pemfile.Read(c.TLS.Cert); err != nil {
		return nil, c.At("tls.cert", err)
	}
	if pair.keyPEM, err = pemfile.ReadKey(c.TLS.Key); err != nil {
		return nil, c.At("tls.key", err)
	}
	if pair.certPEM == known.certPEM && pair.keyPEM == known.keyPEM {
		return known, nil
	}
	if pair.certificate, err = pemfile.KeyPair(pair.certPEM, pair.keyPEM); err != nil {
		return nil, c.At("tls.cert", fmt.Errorf("%s with %s: %w", c.TLS.Cert, c.TLS.Key, err))
	}
	return pair, nil
}

// outOfDate is no reason to refuse the pair: the clock may be wrong, and a
// renewal may need the proxy running.
func (pair *keyPair) outOfDate(c config.Config, now time.Time) error {
	switch leaf := pair.certificate.Leaf; {
	case now.After(leaf.NotAfter):
		return c.At("tls.cert", fmt.Errorf("%s expired at %s", c.TLS.Cert, leaf.NotAfter.Format(time.RFC3339)))
	case now.Before(leaf.NotBefore):
		return c.At("tls.cert", fmt.Errorf("%s is not valid before %s", c.TLS.Cert, leaf.NotBefore.Format(time.RFC3339)))
	}
	return nil
}

// certificates serves the last good key pair that the files held.
type certificates struct {
	log     *zap.Logger
	current atomic.Pointer[keyPair]
	stop    chan struct{}
	watcher sync.WaitGroup

	mu        sync.Mutex
	config    config.Config
	complaint string
}

func watchCertificates(c config.Config, pair *keyPair, log *zap.Logger) *certificates {
	w := &certificates{log: log, stop: make(chan struct{}), config: c}
	w.current.Store(pair)
	w.warnIfOutOfDate()
	w.watcher.Go(func() {
		ticker := time.NewTicker(certificatePoll)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				w.poll()
			case <-w.stop:
				return
			}
		}
	})
	return w
}

func (w *certificates) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return &w.current.Load().certificate, nil
		},
	}
}

func (w *certificates) poll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	pair, err := rereadKeyPair(w.config, w.current.Load())
	if err == nil {
		w.use(pair)
	} else if err.Error() != w.complaint {
		// Expected for a moment when the two files are replaced one by one.
		w.complaint = err.Error()
		w.log.Warn("keeping the old certificate", zap.Error(err))
	}
}

// follow moves to the files that a reload names.
func (w *certificates) follow(c config.Config, pair *keyPair) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.config = c
	w.use(pair)
}

func (w *certificates) use(pair *keyPair) {
	w.complaint = ""
	if old := w.current.Swap(pair); old.certPEM != pair.certPEM {
		w.log.Info("certificate changed", zap.Strings("names", pair.certificate.Leaf.DNSNames), zap.Time("expires", w.expiry()))
		w.warnIfOutOfDate()
	}
}

func (w *certificates) warnIfOutOfDate() {
	if err := w.current.Load().outOfDate(w.config, time.Now()); err != nil {
		w.log.Warn("clients will refuse the certificate", zap.Error(err))
	}
}

func (w *certificates) expiry() time.Time { return w.current.Load().certificate.Leaf.NotAfter }

func (w *certificates) close() {
	close(w.stop)
	w.watcher.Wait()
}
