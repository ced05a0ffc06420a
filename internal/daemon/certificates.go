package daemon

import (
	"crypto/tls"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/certs"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
)

// certificates are those of all public listeners. Slices of them follow the
// order of config.Config.Endpoints, which no reload changes.
type certificates struct {
	// files is nil for a plain listener.
	files []*certs.Files
	// managed is nil without domains.
	managed *certs.Managed
}

func readCertificates(c config.Config) (all []certs.Pairs, err error) {
	for _, e := range c.Endpoints() {
		pairs, err := certs.Read(c, e)
		if err != nil {
			return nil, err
		}
		all = append(all, pairs)
	}
	return all, nil
}

func (s *certificates) open(c config.Config, pairs []certs.Pairs, ports certs.Ports, log *zap.Logger) (err error) {
	s.files = make([]*certs.Files, len(pairs))
	for i, e := range c.Endpoints() {
		if e.Secure() {
			s.files[i] = certs.Watch(pairs[i], log)
		}
	}
	if len(c.Domains) > 0 {
		s.managed, err = certs.Manage(c, ports, log.Named("acme"))
	}
	return err
}

func (s *certificates) tlsConfig(listener int, managed bool) *tls.Config {
	if managed {
		return certs.TLSConfig(s.files[listener], s.managed)
	}
	return certs.TLSConfig(s.files[listener], nil)
}

func (s *certificates) start() {
	if s.managed != nil {
		s.managed.Start()
	}
}

func (s *certificates) stopRenewing() {
	if s.managed != nil {
		s.managed.Close()
	}
}

func (s *certificates) follow(pairs []certs.Pairs) {
	for i, files := range s.files {
		if files != nil {
			files.Follow(pairs[i])
		}
	}
}

// firstExpiry reports false if no listener speaks TLS.
func (s *certificates) firstExpiry() (time.Time, bool) {
	var times []time.Time
	for _, files := range s.files {
		if files != nil {
			times = append(times, files.Expiries()...)
		}
	}
	if s.managed != nil {
		times = append(times, s.managed.Expiries()...)
	}
	if len(times) == 0 {
		return time.Time{}, false
	}
	return slices.MinFunc(times, time.Time.Compare), true
}

func (s *certificates) close() {
	s.stopRenewing()
	for _, files := range s.files {
		if files != nil {
			files.Close()
		}
	}
}
