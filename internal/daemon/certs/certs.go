// Package certs supplies the certificates of the daemon's TLS listeners, from
// files that it follows and from an ACME authority.
package certs

import (
	"crypto/tls"
	"slices"
)

// challengeProtocol marks an authority's check of a name (RFC 8737).
const challengeProtocol = "acme-tls/1"

// TLSConfig chooses a certificate by the name that a client asks for: from the
// files, then from managed, which may be nil. Any other name gets the first.
func TLSConfig(files *Files, managed *Managed) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	if managed != nil {
		config.NextProtos = append(config.NextProtos, challengeProtocol)
	}
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		pairs := *files.current.Load()
		if managed != nil && slices.Contains(hello.SupportedProtos, challengeProtocol) {
			return managed.certificate(hello)
		}
		if certificate := pairs.forName(hello); certificate != nil {
			return certificate, nil
		}
		if managed != nil && (len(pairs) == 0 || managed.covers(hello.ServerName)) {
			return managed.certificate(hello)
		}
		return &pairs[0].certificate, nil
	}
	return config
}
