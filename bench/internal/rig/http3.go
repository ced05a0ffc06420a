package rig

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
)

// StartHTTP3 runs a scion-proxy with a second listener that speaks HTTP/2 and
// HTTP/3. It returns that listener's URL, and a configuration that trusts it.
func (r *Rig) StartHTTP3(ctx context.Context, spec Spec) (*Cache, string, *tls.Config, error) {
	dir, err := os.MkdirTemp(r.Dir, "http3-")
	if err != nil {
		return nil, "", nil, err
	}
	secure, err := writeCertificate(dir)
	if err != nil {
		return nil, "", nil, err
	}
	addresses, err := freeAddresses(1)
	if err != nil {
		return nil, "", nil, err
	}
	file := filepath.Join(dir, "config.yaml")
	settings := fmt.Sprintf("listeners: [{listen: '%s', http3: true, tls: {certificates: [{cert: %s, key: %s}]}}]\n", addresses[0], certFile, keyFile)
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		return nil, "", nil, err
	}
	spec.Flags = append(spec.Flags, "--config", file)
	cache, err := r.Start(ctx, "scion", spec)
	return cache, "https://" + addresses[0], secure, err
}
