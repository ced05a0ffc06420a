package config

import (
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/idna"
)

const maxDomains = 1000

// ACME says how the certificates of Config.Domains are obtained (RFC 8555).
type ACME struct {
	// Authority is the URL of its directory, and CA the roots to trust there in place of the system's.
	Authority string `yaml:"authority"`
	CA        string `yaml:"ca"`
	Email     string `yaml:"email"`
	// Storage is the folder for keys and certificates.
	Storage       string        `yaml:"storage"`
	HTTPListen    string        `yaml:"http_listen"`
	HTTPSListen   string        `yaml:"https_listen"`
	CheckInterval time.Duration `yaml:"check_interval"`
}

func defaultACME() ACME {
	return ACME{
		Authority:  "https://acme-v02.api.letsencrypt.org/directory",
		HTTPListen: ":80", HTTPSListen: ":443", CheckInterval: 10 * time.Minute,
	}
}

// domainProfile is strict, as authorities are.
var domainProfile = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true))

// settleACME writes each domain as a client's hello does, and finds a place for the keys.
func (c *Config) settleACME(environment []string) error {
	var names []string
	for i, domain := range c.Domains {
		name, err := parseDomain(domain)
		if err != nil {
			return c.At(c.memberPath("domains", i), err)
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		if len(names) > maxDomains {
			return c.At("domains", fmt.Errorf("has more than %d members", maxDomains))
		}
	}
	c.Domains = names
	if len(names) > 0 && c.ACME.Storage == "" {
		c.ACME.Storage = defaultStorage(environment)
	}
	return nil
}

// memberPath places a list's member at its own line, unless a flag or a variable replaced the list.
func (c Config) memberPath(list string, i int) string {
	if c.places[list].layer != fromFile {
		return list
	}
	return fmt.Sprintf("%s[%d]", list, i)
}

func parseDomain(domain string) (string, error) {
	if strings.Contains(domain, "*") {
		return "", fmt.Errorf("%s is a wildcard, which needs a proof through DNS; list each name, or use certificate files", quote(domain))
	}
	_, notAddress := netip.ParseAddr(domain)
	name, err := domainProfile.ToASCII(strings.TrimSuffix(domain, "."))
	if err != nil || notAddress == nil {
		return "", fmt.Errorf("%s is not a name such as example.com, without scheme or port", quote(domain))
	}
	return name, nil
}

// defaultStorage is systemd's state folder, or else the user's data folder.
func defaultStorage(environment []string) string {
	for _, home := range [][2]string{{"STATE_DIRECTORY", "acme"}, {"XDG_DATA_HOME", "scion-proxy/acme"}, {"HOME", ".local/share/scion-proxy/acme"}} {
		for _, pair := range slices.Backward(environment) {
			// systemd puts colons between several folders.
			if folders, found := strings.CutPrefix(pair, home[0]+"="); found && folders != "" {
				return filepath.Join(filepath.SplitList(folders)[0], home[1])
			}
		}
	}
	return ""
}

func (c Config) validateACME() error {
	if len(c.Domains) == 0 {
		return nil
	}
	a := c.ACME
	if u, err := url.Parse(a.Authority); err != nil || u.Hostname() == "" || u.Scheme != "https" && (u.Scheme != "http" || !IsLoopback(u.Hostname())) {
		return c.At("acme.authority", fmt.Errorf("%s is not the https:// URL of an ACME directory", quote(a.Authority)))
	}
	if address, err := mail.ParseAddress(a.Email); a.Email != "" && (err != nil || address.Address != a.Email) {
		return c.At("acme.email", fmt.Errorf("%s is not an e-mail address", quote(a.Email)))
	}
	if a.Storage == "" {
		return c.At("domains", errors.New("there is no home folder for the keys; set acme.storage"))
	}
	if err := checkAddress(a.HTTPSListen); err != nil {
		return c.At("acme.https_listen", err)
	}
	if isOff(a.HTTPListen) {
		return nil
	}
	if err := checkAddress(a.HTTPListen); err != nil {
		return c.At("acme.http_listen", err)
	}
	plainHost, _, _ := net.SplitHostPort(a.HTTPListen)
	secureHost, _, _ := net.SplitHostPort(a.HTTPSListen)
	if plainHost != secureHost || sameAddress(a.HTTPListen, a.HTTPSListen) {
		return c.At("acme.http_listen", fmt.Errorf("must be off, or have the host of acme.https_listen, %s, and another port", quote(a.HTTPSListen)))
	}
	return nil
}

func isOff(text string) bool {
	on, err := parseBool(text)
	return err == nil && !on
}
