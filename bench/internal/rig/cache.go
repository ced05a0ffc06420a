package rig

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Names of the caches that Start knows. Any other name is scion-proxy.
const (
	Nginx   = "nginx"
	Varnish = "varnish"
)

// Spec says how to run a cache.
type Spec struct {
	// Passes says that the origin's responses cannot be stored.
	Passes   bool
	Origin   *Origin
	Capacity int64
	// Disk, unless 0, is the capacity of a cache in files with slices of 1 MiB. It
	// is in Folder, or else in a new one. nginx then ignores Capacity.
	Disk   int64
	Folder string
	Cores  string
	TLS    bool
	// BodySize is the usual one. It decides whether nginx uses sendfile.
	BodySize int64
	// ExactLRU has Varnish reorder on every hit. By default it does so once in
	// two seconds, which is cheaper, but is FIFO to a trace replayed in seconds.
	// It also keeps nginx from serving the files that it has evicted but holds open.
	ExactLRU bool
	// Flags and Env are for scion-proxy alone, and so is Binary, which names another build of it.
	Flags, Env []string
	Binary     string
}

// Cache is a running scion-proxy, nginx or Varnish.
type Cache struct {
	*Process
	// Addr is the public host and port.
	Addr string
	// Folder holds the files of a Spec with a Disk.
	Folder string
	// Admin is nil for a peer.
	Admin *Admin

	tls *tls.Config
}

// Start runs the named cache until the scope ends.
func (r *Rig) Start(ctx context.Context, name string, spec Spec) (*Cache, error) {
	dir, err := os.MkdirTemp(r.Dir, "server-")
	if err != nil {
		return nil, err
	}
	r.atScopeEnd(func() { os.RemoveAll(dir) })
	addresses, err := freeAddresses(2)
	if err != nil {
		return nil, err
	}
	spec.Folder = cmp.Or(spec.Folder, filepath.Join(dir, "disk"))
	c := &Cache{Addr: addresses[0], Folder: spec.Folder}
	if spec.TLS {
		if c.tls, err = writeCertificate(dir); err != nil {
			return nil, err
		}
	}
	ready := c.accepts
	switch name {
	case Nginx:
		c.Process, err = r.startNginx(dir, c.Addr, spec)
	case Varnish:
		c.Process, err = r.startVarnish(dir, c.Addr, spec)
	default:
		c.Admin = &Admin{url: "http://" + addresses[1], profileDir: r.profileDir}
		c.Process, err = r.startProxy(name, dir, c.Addr, addresses[1], spec)
		ready = func() bool { return c.Admin.ready(ctx) }
	}
	if err != nil {
		return nil, err
	}
	return c, c.await(ctx, ready)
}

// URL returns where clients reach the cache.
func (c *Cache) URL() string {
	if c.tls != nil {
		return "https://" + c.Addr
	}
	return "http://" + c.Addr
}

// accepts reports whether a peer answers. A connection alone proves nothing:
// a manager listens before its worker runs.
func (c *Cache) accepts() bool {
	conn, err := c.Dial("")
	if err != nil {
		return false
	}
	defer conn.Close()
	return conn.Get(Object{Size: 1}) == nil
}

const certFile, keyFile = "cert.pem", "key.pem"

// writeCertificate makes a P-256 certificate for loopback in dir, and returns
// a client configuration that trusts it.
func writeCertificate(dir string) (*tls.Config, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().AddDate(1, 0, 0),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certPEM)
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}, errors.Join(certErr, keyErr,
		os.WriteFile(filepath.Join(dir, certFile), certPEM, 0o600),
		os.WriteFile(filepath.Join(dir, keyFile), keyPEM, 0o600))
}
