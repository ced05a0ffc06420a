package certs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/pemfile"
)

// Managed obtains and renews a certificate for each configured domain, and for
// no other name. A certificate is served until its successor has arrived.
type Managed struct {
	log     *zap.Logger
	domains []string
	cache   *certmagic.Cache
	magic   *certmagic.Config
	issuer  *certmagic.ACMEIssuer
	// running ends at Close.
	running context.Context
	stop    func()
}

// Ports are the bound ports that answer the authority. HTTP is zero if none does.
type Ports struct{ HTTP, HTTPS int }

// AuthorityRoots reads acme.ca. Nil stands for the system's roots.
func AuthorityRoots(c config.Config) (*x509.CertPool, error) {
	if c.ACME.CA == "" {
		return nil, nil
	}
	text, err := pemfile.Read(c.ACME.CA)
	if err != nil {
		return nil, c.At("acme.ca", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text)) {
		return nil, c.At("acme.ca", fmt.Errorf("%s holds no certificate", c.ACME.CA))
	}
	return roots, nil
}

// Manage loads the certificates that earlier runs obtained. It uses no network.
func Manage(c config.Config, ports Ports, log *zap.Logger) (*Managed, error) {
	roots, err := AuthorityRoots(c)
	if err != nil {
		return nil, err
	}
	if err := prepareStorage(c.ACME.Storage); err != nil {
		return nil, c.At("acme.storage", fmt.Errorf("the keys need a folder that can be written: %w", err))
	}
	m := &Managed{log: log, domains: c.Domains}
	// The cache's own goroutine may ask for the configuration before it is whole.
	configured := make(chan struct{})
	m.cache = certmagic.NewCache(certmagic.CacheOptions{
		RenewCheckInterval: c.ACME.CheckInterval, Logger: log,
		GetConfigForCert: func(certmagic.Certificate) (*certmagic.Config, error) {
			<-configured
			return m.magic, nil
		},
	})
	m.magic = certmagic.New(m.cache, certmagic.Config{
		Storage: &certmagic.FileStorage{Path: c.ACME.Storage}, Logger: log,
		DefaultServerName: c.Domains[0], FallbackServerName: c.Domains[0],
		// With a new key, a stop between the writing of its two files would leave a pair that does not match.
		ReusePrivateKeys: true,
		// Stapling would contact hosts that no setting names.
		OCSP: certmagic.OCSPConfig{DisableStapling: true},
	})
	// certmagic finds these ports taken, and leaves the challenges to our listeners.
	host, _, _ := net.SplitHostPort(c.ACME.HTTPSListen)
	m.issuer = certmagic.NewACMEIssuer(m.magic, certmagic.ACMEIssuer{
		CA: c.ACME.Authority, TrustedRoots: roots, Email: c.ACME.Email, Agreed: true, Logger: log,
		ListenHost: host, AltHTTPPort: ports.HTTP, AltTLSALPNPort: ports.HTTPS, DisableHTTPChallenge: ports.HTTP == 0,
	})
	m.magic.Issuers = []certmagic.Issuer{m.issuer}
	close(configured)
	running, cancel := context.WithCancel(context.Background())
	m.running = running
	m.stop = sync.OnceFunc(func() {
		cancel()
		m.cache.Stop()
		// The next process would wait for them to go stale.
		certmagic.CleanUpOwnLocks(context.Background(), log)
	})

	// ManageAsync would load them only after the first clients had come.
	for _, name := range m.domains {
		if _, err := m.magic.CacheManagedCertificate(context.Background(), name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			m.Close()
			return nil, c.At("acme.storage", fmt.Errorf("cannot load the certificate of %s from %s; remove its folder there to get a new one: %w", name, c.ACME.Storage, err))
		}
	}
	return m, nil
}

// prepareStorage finds out at the start what would otherwise fail after each issuance.
func prepareStorage(folder string) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	probe, err := os.CreateTemp(folder, ".probe")
	if err != nil {
		return err
	}
	probe.Close()
	return os.Remove(probe.Name())
}

// Start obtains what is missing and renews what is due, in the background and
// with retries. The listeners must be serving, since the authority calls back.
func (m *Managed) Start() {
	ctx := m.running
	go func() {
		if err := errors.Join(m.cache.RenewManagedCertificates(ctx), m.magic.ManageAsync(ctx, m.domains)); err != nil {
			m.log.Error("cannot manage the certificates", zap.Error(err))
		}
	}()
}

// AnswerChallenges answers the authority's requests, and passes on all others.
func (m *Managed) AnswerChallenges(next http.Handler) http.Handler {
	return m.issuer.HTTPChallengeHandler(next)
}

func (m *Managed) covers(name string) bool { return slices.Contains(m.domains, strings.ToLower(name)) }

func (m *Managed) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return m.magic.GetCertificate(hello)
}

// Expiries returns when each domain's certificate expires. For one that has
// none yet it is the start of 1970, so that an alert on expiry fires.
func (m *Managed) Expiries() (times []time.Time) {
	for _, name := range m.domains {
		latest := time.Unix(0, 0)
		for _, certificate := range m.cache.AllMatchingCertificates(name) {
			if certificate.Leaf.NotAfter.After(latest) {
				latest = certificate.Leaf.NotAfter
			}
		}
		times = append(times, latest)
	}
	return times
}

// Close ends the renewals. The certificates at hand are still served.
func (m *Managed) Close() { m.stop() }
