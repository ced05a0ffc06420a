package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

// Validate checks the settings that are the daemon's own, and that there is an origin.
func (c Config) Validate() error {
	if c.Proxy.Origin == "" && len(c.Proxy.Routes) == 0 {
		if len(c.Proxy.Origins) > 0 {
			return c.At("origins", errors.New(`no route leads to them; add one, such as "routes: [{origin: NAME}]"`))
		}
		if file, given := c.places[""]; given {
			return &Error{file, "", errors.New(`no origin: add a line such as "origin: http://127.0.0.1:9000", or give --origin`)}
		}
		return &Error{place{layer: fromFlag}, "", errors.New("no origin: give --origin URL or --config FILE")}
	}
	for _, check := range []struct {
		path string
		err  error
	}{
		{"admin.listen", checkAddress(c.Admin.Listen)},
		{"admin.listen", c.checkAdminAddress()},
		{"admin.hosts", checkHosts(c.Admin.Hosts)},
		{"tls.cert", needs(c.TLS.Cert, c.TLS.Key, "tls.key (--tls-key)")},
		{"tls.key", needs(c.TLS.Key, c.TLS.Cert, "tls.cert (--tls-cert)")},
		{"disk.capacity", c.checkDiskPath()},
		{"snapshot", c.checkOutsideDisk(c.Snapshot)},
		{"acme.storage", c.checkOutsideDisk(c.ACME.Storage)},
		{"log.access", c.checkOutsideDisk(c.Log.Access)},
		{"log.level", oneOf(c.Log.Level, "debug", "info", "warn", "error")},
		{"log.format", oneOf(c.Log.Format, FormatAuto, FormatJSON, FormatText)},
	} {
		if check.err != nil {
			return c.At(check.path, check.err)
		}
	}
	return cmp.Or(c.validateACME(), c.validateListeners())
}

func (c Config) checkDiskPath() error {
	if c.Proxy.Disk.Capacity != 0 && c.Proxy.Disk.Path == "" {
		return errors.New("needs disk.path (--disk)")
	}
	return nil
}

// checkOutsideDisk refuses now what would make the next start refuse the disk.
func (c Config) checkOutsideDisk(file string) error {
	if c.Proxy.Disk.Path == "" || slices.Contains([]string{"", AccessOff, AccessStderr, AccessStdout}, file) {
		return nil
	}
	disk, _ := filepath.Abs(c.Proxy.Disk.Path)
	file, _ = filepath.Abs(file)
	if within, err := filepath.Rel(disk, file); err == nil && filepath.IsLocal(within) {
		return errors.New("must not be in the folder of disk.path, which holds the cache's own files alone")
	}
	return nil
}

func checkAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "*" {
		return fmt.Errorf("%s is not HOST:PORT, such as 127.0.0.1:8080, or :8080 for every interface", quote(address))
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("the port of %s is not a number from 0 to 65535", quote(address))
	}
	return nil
}

func (c Config) checkAdminAddress() error {
	host, _, _ := net.SplitHostPort(c.Admin.Listen)
	if c.Admin.Token == "" && !IsLoopback(host) {
		return fmt.Errorf("%s is not on loopback, so it needs a token: set %s or admin.token_file (--admin-token-file)", quote(c.Admin.Listen), TokenVariable)
	}
	return nil
}

// IsLoopback reports whether host, which has no port, can only mean this
// machine. It asks no resolver, whose answer could change.
func IsLoopback(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.Unmap().IsLoopback()
	}
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

func checkHosts(hosts []string) error {
	for _, host := range hosts {
		if _, err := netip.ParseAddr(host); err != nil && (host == "" || strings.ContainsAny(host, ":/* ")) {
			return fmt.Errorf("%s is not a host name; write it without scheme, port or *", quote(host))
		}
	}
	return nil
}

func needs(given, other, name string) error {
	if given != "" && other == "" {
		return errors.New("needs " + name + " too")
	}
	return nil
}

func oneOf(value string, valid ...string) error {
	if slices.Contains(valid, value) {
		return nil
	}
	return fmt.Errorf("%s is not one of %s; did you mean %q?", quote(value), strings.Join(valid, ", "), suggest.Nearest(value, valid))
}
