package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

const (
	// UnixPrefix starts the address of a Unix socket.
	UnixPrefix = "unix:"
	// maxSocketPath is the shortest limit among the systems, macOS's.
	maxSocketPath   = 103
	maxListeners    = 64
	maxCertificates = 1000

	defaultSocketMode = 0o660
)

// Listener is a place where clients connect.
type Listener struct {
	Listen string      `yaml:"listen"`
	TLS    ListenerTLS `yaml:"tls"`
	// HTTP3 serves HTTP/3 too, on the same port of UDP.
	HTTP3 bool `yaml:"http3"`
	// ProxyProtocol has trusted proxies begin each connection with their client's address.
	ProxyProtocol   bool `yaml:"proxy_protocol"`
	RedirectToHTTPS bool `yaml:"redirect_to_https"`
	// HTTPSPort is the port that redirects name. Zero means the first TLS listener's.
	HTTPSPort int `yaml:"https_port"`
	// SocketMode and PeerAddress are for a Unix socket, whose peers have no address of their own.
	SocketMode  string `yaml:"socket_mode"`
	PeerAddress string `yaml:"peer_address"`
}

// ListenerTLS holds the certificates among which a client's server name chooses.
type ListenerTLS struct {
	Certificates []TLS `yaml:"certificates"`
}

// Endpoint is a public listener, whichever setting asked for it.
type Endpoint struct {
	Listener
	// Managed is set if it serves the certificates of Config.Domains, and
	// Challenged if the authority checks those names there over plain HTTP.
	Managed, Challenged bool
	// Setting is the path of its address.
	Setting string
}

// Endpoints lists the public listeners, with the main one first.
func (c Config) Endpoints() []Endpoint {
	var list []Endpoint
	if c.Listen != "" {
		main := Endpoint{Listener: Listener{Listen: c.Listen}, Setting: "listen"}
		if c.TLS.Enabled() {
			main.TLS.Certificates = []TLS{c.TLS}
		}
		list = append(list, main)
	}
	for i, l := range c.Listeners {
		list = append(list, Endpoint{Listener: l, Setting: fmt.Sprintf("listeners[%d].listen", i)})
	}
	// A member of listeners at one of these addresses adds its own settings.
	at := func(address, setting string) *Endpoint {
		i := slices.IndexFunc(list, func(e Endpoint) bool { return e.Setting != "listen" && sameAddress(e.Listen, address) })
		if i < 0 {
			i = len(list)
			list = append(list, Endpoint{Listener: Listener{Listen: address}, Setting: setting})
		}
		return &list[i]
	}
	if len(c.Domains) > 0 {
		at(c.ACME.HTTPSListen, "acme.https_listen").Managed = true
	}
	if len(c.Domains) > 0 && !isOff(c.ACME.HTTPListen) {
		plain := at(c.ACME.HTTPListen, "acme.http_listen")
		plain.Challenged, plain.RedirectToHTTPS = true, true
	}
	if i := slices.IndexFunc(list, func(e Endpoint) bool { return !e.RedirectToHTTPS }); i > 0 {
		list = slices.Concat(list[i:i+1], list[:i], list[i+1:])
	}
	return list
}

// Secure reports whether e speaks TLS.
func (e Endpoint) Secure() bool { return e.Managed || len(e.TLS.Certificates) > 0 }

// CertificateSetting is the path of one of e's certificates.
func (e Endpoint) CertificateSetting(i int) string {
	if e.Setting == "listen" {
		return "tls"
	}
	return fmt.Sprintf("%s.tls.certificates[%d]", parent(e.Setting), i)
}

// Mode returns the permissions of a Unix socket.
func (l Listener) Mode() (fs.FileMode, error) {
	if l.SocketMode == "" {
		return defaultSocketMode, nil
	}
	mode, err := strconv.ParseUint(strings.TrimPrefix(l.SocketMode, "0o"), 8, 9)
	if err != nil {
		return 0, fmt.Errorf("%s is not an octal mode such as 0660", quote(l.SocketMode))
	}
	return fs.FileMode(mode), nil
}

// AnyPort reports whether the kernel chooses the port of an address.
func AnyPort(address string) bool {
	_, port, _ := net.SplitHostPort(address)
	return port == "0" && !strings.HasPrefix(address, UnixPrefix)
}

func sameAddress(a, b string) bool { return plainAddress(a) == plainAddress(b) && !AnyPort(a) }

// plainAddress writes 0.0.0.0:80 and [::]:80 as :80, since Go opens one socket for all three.
func plainAddress(address string) string {
	if host, port, err := net.SplitHostPort(address); err == nil && net.ParseIP(host).IsUnspecified() {
		return ":" + port
	}
	return address
}

// settleListeners opens the default listener only if no other is asked for.
func (c *Config) settleListeners() {
	if _, given := c.places["listen"]; !given && !c.TLS.Enabled() && len(c.Listeners)+len(c.Domains) > 0 {
		c.Listen = ""
	}
}

// sameSockets reports whether two lists differ at most in their certificates,
// which is all that a reload can change.
func sameSockets(a, b []Listener) bool {
	return slices.EqualFunc(a, b, func(a, b Listener) bool {
		sameKind := (len(a.TLS.Certificates) == 0) == (len(b.TLS.Certificates) == 0)
		a.TLS, b.TLS = ListenerTLS{}, ListenerTLS{}
		return sameKind && reflect.DeepEqual(a, b)
	})
}

func (c Config) validateListeners() error {
	if len(c.Listeners) > maxListeners {
		return c.At("listeners", fmt.Errorf("has more than %d members", maxListeners))
	}
	endpoints := c.Endpoints()
	if len(endpoints) == 0 {
		return c.At("listen", checkAddress(c.Listen))
	}
	for i, e := range endpoints {
		if err := checkPublicAddress(e.Listen); err != nil {
			return c.At(e.Setting, err)
		}
		if (e.Managed || e.Challenged) && sameAddress(c.Listen, e.Listen) {
			return c.At("listen", fmt.Errorf("%s already serves domains; leave this setting out", quote(c.Listen)))
		}
		if j := slices.IndexFunc(endpoints[:i], func(other Endpoint) bool { return sameAddress(other.Listen, e.Listen) }); j >= 0 {
			return c.At(e.Setting, fmt.Errorf("%s is the address of %s too", quote(e.Listen), endpoints[j].Setting))
		}
		if sameAddress(c.Admin.Listen, e.Listen) {
			return c.At("admin.listen", fmt.Errorf("%s is the public listener's address too", quote(e.Listen)))
		}
		if err := c.validateEndpoint(e); err != nil {
			return err
		}
	}
	return nil
}

func checkPublicAddress(address string) error {
	switch path, unix := strings.CutPrefix(address, UnixPrefix); {
	case address == "":
		return errors.New(`needs an address, such as ":8080" or unix:/run/scion-proxy/http.sock`)
	case address[0] == '/':
		return fmt.Errorf("%s is a path; for a socket, write %s%s", quote(address), UnixPrefix, address)
	case !unix:
		return checkAddress(address)
	case path == "" || path[0] == '@':
		return fmt.Errorf("%s names no file; write unix:/run/scion-proxy/http.sock", quote(address))
	case len(path) > maxSocketPath:
		return fmt.Errorf("the path of %s is longer than a socket's may be, %d bytes", quote(address), maxSocketPath)
	}
	return nil
}

func (c Config) validateEndpoint(e Endpoint) error {
	at := func(name, cause string) error { return c.At(join(parent(e.Setting), name), errors.New(cause)) }
	unix := strings.HasPrefix(e.Listen, UnixPrefix)
	_, hasTLSGroup := c.places[parent(e.Setting)+".tls"]
	_, badMode := e.Mode()
	_, badPeer := netip.ParseAddr(e.PeerAddress)
	switch {
	case hasTLSGroup && !e.Secure():
		return at("tls", "has no certificates; list them, or remove it for plain HTTP")
	case len(e.TLS.Certificates) > maxCertificates:
		return at("tls.certificates", fmt.Sprintf("has more than %d members", maxCertificates))
	case e.RedirectToHTTPS && e.Secure():
		return at("redirect_to_https", "is for a plain listener, and this one speaks TLS")
	case e.HTTP3 && (unix || !e.Secure()):
		return at("http3", "needs a listener with a port and with TLS")
	case e.HTTPSPort != 0 && !e.RedirectToHTTPS:
		return at("https_port", "has no effect without redirect_to_https")
	case e.HTTPSPort > 65535:
		return at("https_port", "is not a port from 1 to 65535")
	case !unix && e.SocketMode != "":
		return at("socket_mode", "is only for a unix: address")
	case !unix && e.PeerAddress != "":
		return at("peer_address", "is only for a unix: address")
	case badMode != nil:
		return at("socket_mode", badMode.Error())
	case e.PeerAddress != "" && badPeer != nil:
		return at("peer_address", quote(e.PeerAddress)+" is not an IP address")
	case unix && e.ProxyProtocol && e.PeerAddress == "":
		return at("proxy_protocol", "is believed only from trusted_proxies; give this socket's peers a peer_address that is listed there")
	}
	for i, files := range e.TLS.Certificates {
		if files.Cert == "" || files.Key == "" {
			return c.At(e.CertificateSetting(i), errors.New("needs both cert and key"))
		}
	}
	return nil
}

func (c *Config) doubtListeners() {
	for i, l := range c.Listeners {
		if l.ProxyProtocol && len(c.Proxy.TrustedProxies) == 0 {
			c.warnf(fmt.Sprintf("listeners[%d].proxy_protocol", i), "is believed only from trusted_proxies, which lists nobody")
		}
	}
}
