package certs

import (
	"crypto/tls"
	"fmt"
	"time"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/pemfile"
)

// keyPair is a certificate and the text it was made from.
type keyPair struct {
	files config.TLS
	// blame places an error at the setting "cert" or "key".
	blame func(name string, err error) error

	certificate     tls.Certificate
	certPEM, keyPEM string
}

// reread returns known itself if the files still hold it.
func (known *keyPair) reread() (*keyPair, error) {
	pair := &keyPair{files: known.files, blame: known.blame}
	var err error
	if pair.certPEM, err = pemfile.Read(pair.files.Cert); err != nil {
		return nil, pair.blame("cert", err)
	}
	if pair.keyPEM, err = pemfile.ReadKey(pair.files.Key); err != nil {
		return nil, pair.blame("key", err)
	}
	if pair.certPEM == known.certPEM && pair.keyPEM == known.keyPEM {
		return known, nil
	}
	if pair.certificate, err = pemfile.KeyPair(pair.certPEM, pair.keyPEM); err != nil {
		return nil, pair.blame("cert", fmt.Errorf("%s with %s: %w", pair.files.Cert, pair.files.Key, err))
	}
	return pair, nil
}

// outOfDate is no reason to refuse the pair: the clock may be wrong, and a
// renewal may need the proxy running.
func (pair *keyPair) outOfDate(now time.Time) error {
	switch leaf := pair.certificate.Leaf; {
	case now.After(leaf.NotAfter):
		return pair.blame("cert", fmt.Errorf("%s expired at %s", pair.files.Cert, leaf.NotAfter.Format(time.RFC3339)))
	case now.Before(leaf.NotBefore):
		return pair.blame("cert", fmt.Errorf("%s is not valid before %s", pair.files.Cert, leaf.NotBefore.Format(time.RFC3339)))
	}
	return nil
}
