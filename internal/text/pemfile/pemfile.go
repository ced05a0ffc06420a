// Package pemfile reads certificates and keys, with errors that say what to do.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

const maxSize = 1 << 20

// Read returns the text of a PEM file.
func Read(file string) (string, error) {
	data, err := textfile.ReadFile(file, maxSize)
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

// ReadKey is Read for a private key, which must have no passphrase.
func ReadKey(file string) (string, error) {
	text, err := Read(file)
	if strings.Contains(text, "ENCRYPTED PRIVATE KEY") || strings.Contains(text, "Proc-Type: 4,ENCRYPTED") {
		return "", errors.New(file + ` has a passphrase; remove it with "openssl pkey"`)
	}
	return text, err
}

// KeyPair parses a chain and its key. It also checks the intermediates, which
// crypto/tls sends unread.
func KeyPair(chain, key string) (tls.Certificate, error) {
	certificate, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return certificate, errors.New(strings.TrimPrefix(err.Error(), "tls: "))
	}
	for i, der := range certificate.Certificate {
		parsed, err := x509.ParseCertificate(der)
		if err != nil {
			return certificate, fmt.Errorf("certificate %d: %w", i+1, err)
		}
		if i == 0 {
			certificate.Leaf = parsed
		}
	}
	return certificate, nil
}
