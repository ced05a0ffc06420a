package daemon

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

const (
	// certificatePoll is how often the files are read. Comparing contents
	// notices what times and watches miss: swapped links, copies that keep dates.
	certificatePoll = 500 * time.Millisecond
	maxPEMSize      = 1 << 20
)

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
	if pair.certPEM, err = readPEM(c.TLS.Cert); err != nil {
		return nil, c.At("tls.cert", err)
	}
	if pair.keyPEM, err = readPEM(c.TLS.Key); err != nil {
		return nil, c.At("tls.key", err)
	}
	if pair.certPEM == known.certPEM && pair.keyPEM == known.keyPEM {
		return known, nil
	}
	if strings.Contains(pair.keyPEM, "ENCRYPTED PRIVATE KEY") || strings.Contains(pair.keyPEM, "Proc-Type: 4,ENCRYPTED") {
		return nil, c.At("tls.key", errors.New(c.TLS.Key+` has a passphrase; remove it with "openssl pkey"`))
	}
	if pair.certificate, err = tls.X509KeyPair([]byte(pair.certPEM), []byte(pair.keyPEM)); err == nil {
		err = parseChain(&pair.certificate)
	}
	if err != nil {
		return nil, c.At("tls.cert", fmt.Errorf("%s with %s: %s", c.TLS.Cert, c.TLS.Key, strings.TrimPrefix(err.Error(), "tls: ")))
	}
	return pair, nil
}

func readPEM(file string) (string, error) {
	data, err := textfile.ReadFile(file, maxPEMSize)
	text := string(data)
	// encoding/pem skips a block that is cut off, which would serve a chain
	// without its intermediate while the file is being written.
	switch begun := strings.Count(text, "-----BEGIN "); {
	case err != nil:
		return "", err
	case begun == 0:
		return "", fmt.Errorf(`%s is not PEM: it has no "-----BEGIN" line`, file)
	case begun != strings.Count(text, "-----END "):
		return "", fmt.Errorf(`%s is cut off: a "-----BEGIN" line has no "-----END"`, file)
	}
	return text, nil
}

// parseChain checks the intermediates, which crypto/tls sends unread.
func parseChain(certificate *tls.Certificate) error {
	for i, der := range certificate.Certificate {
		parsed, err := x509.ParseCertificate(der)
		if err != nil {
			return fmt.Errorf("certificate %d: %w", i+1, err)
		}
		if i == 0 {
			certificate.Leaf = parsed
		}
	}
	return nil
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
