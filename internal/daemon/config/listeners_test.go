package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// loadBelowOrigin loads a file whose second line begins text.
func loadBelowOrigin(t *testing.T, text string, flags ...Flag) (Config, error) {
	file := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(file, []byte(originLine+text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Sources{File: file, Environment: []string{"HOME=/home/a"}, Flags: flags}.Load()
}

func TestBadListenersNameTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"listeners:\n- proxy_protocol: false":                                       ":3: listeners[0].listen: needs an address",
		"listeners:\n- listen: :80\n  http3: true":                                  ":4: listeners[0].http3: needs a listener with a port and with TLS",
		"listeners:\n- listen: 443":                                                 ":3: listeners[0].listen: \"443\" is not HOST:PORT",
		"listen: :80\nlisteners:\n- listen: :80":                                    ":4: listeners[0].listen: \":80\" is the address of listen too",
		"listeners:\n- listen: 127.0.0.1:8081":                                      "admin.listen: \"127.0.0.1:8081\" is the public listener's address too",
		"listeners:\n- listen: :443\n  tls: {certificates: []}":                     ":4: listeners[0].tls: has no certificates",
		"listeners:\n- listen: :443\n  tls:\n    certificates:\n    - cert: a.pem":  ":6: listeners[0].tls.certificates[0]: needs both cert and key",
		"listeners:\n- listen: :443\n  tls: {cert: a.pem, key: b.pem}":              ":4: listeners[0].tls: unknown setting \"cert\"",
		"listeners:\n- listen: :80\n  https_port: 8443":                             ":4: listeners[0].https_port: has no effect",
		"listeners:\n- listen: :80\n  redirect_to_https: true\n  https_port: 70000": ":5: listeners[0].https_port: is not a port",
		"listeners:\n- listen: :80\n  socket_mode: 0660":                            ":4: listeners[0].socket_mode: is only for a unix: address",
		"listeners:\n- listen: unix:/a\n  socket_mode: 0668":                        ":4: listeners[0].socket_mode: \"0668\" is not an octal mode",
		"listeners:\n- listen: unix:/a\n  peer_address: nginx":                      ":4: listeners[0].peer_address: \"nginx\" is not an IP address",
		"listeners:\n- listen: unix:/a\n  proxy_protocol: true":                     ":4: listeners[0].proxy_protocol: is believed only from trusted_proxies",
		"listen: 'unix:'": ":2: listen: \"unix:\" names no file",
		"listen: unix:/" + strings.Repeat("a", 200):                                     "is longer than a socket's may be",
		"domains:\n- a.test\n- '*.a.test'":                                              ":4: domains[1]: \"*.a.test\" is a wildcard",
		"domains: [https://a.test]":                                                     ":2: domains[0]: \"https://a.test\" is not a name",
		"domains: [a..test]":                                                            ":2: domains[0]: \"a..test\" is not a name",
		"domains: [192.0.2.1]":                                                          ":2: domains[0]: \"192.0.2.1\" is not a name",
		"domains: [a.test]\nacme: {authority: http://ca.test/}":                         ":3: acme.authority: \"http://ca.test/\" is not the https:// URL",
		"domains: [a.test]\nacme: {email: nobody}":                                      ":3: acme.email: \"nobody\" is not an e-mail address",
		"domains: [a.test]\nacme: {http_listen: ':443'}":                                ":3: acme.http_listen: must be off, or",
		"domains: [a.test]\nlisten: :80":                                                ":3: listen: \":80\" already serves domains",
		"domains: [a.test]\nlisten: 0.0.0.0:443":                                        ":3: listen: \"0.0.0.0:443\" already serves domains",
		"listeners:\n- listen: :80\n- listen: '[::]:80'":                                ":4: listeners[1].listen: \"[::]:80\" is the address of listeners[0].listen too",
		"domains: [a.test]\nlisteners:\n- listen: :443\n  redirect_to_https: true\n#  ": ":5: listeners[0].redirect_to_https: is for a plain listener",
	} {
		if _, err := loadBelowOrigin(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestWhichListenersOpen(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      "127.0.0.1:8080",
		"listeners: [{listen: ':1'}]":           ":1",
		"listen: :2\nlisteners: [listen: ':1']": ":2 :1",
		"domains: [a.test]":                     ":443+tls :80+redirect",
		"domains: [a.test]\nacme: {http_listen: off}":                         ":443+tls",
		"domains: [a.test]\nlisteners: [{listen: ':80', proxy_protocol: on}]": ":443+tls :80+redirect+proxy",
		"domains: [a.test]\nlisteners: [{listen: '0.0.0.0:443', http3: on}]":  "0.0.0.0:443+tls :80+redirect",
	} {
		c, err := loadBelowOrigin(t, text)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, e := range c.Endpoints() {
			mark := func(set bool, name string) string { return map[bool]string{true: "+" + name}[set] }
			got = append(got, e.Listen+mark(e.Secure(), "tls")+mark(e.RedirectToHTTPS, "redirect")+mark(e.ProxyProtocol, "proxy"))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q opens %s, want %s", text, got, want)
		}
	}
}

func TestDomainsAreWrittenAsClientsAskForThem(t *testing.T) {
	c, err := loadBelowOrigin(t, "domains: [other.test]", flag("domains", "A.Test.,bücher.test,a.test"))
	if got := fmt.Sprint(c.Domains, c.ACME.Storage, err); got != "[a.test xn--bcher-kva.test]/home/a/.local/share/scion-proxy/acme<nil>" {
		t.Error(got)
	}
}

func TestReloadChangesCertificatesButNoSockets(t *testing.T) {
	const secure = "listeners: [{listen: ':1', tls: {certificates: [{cert: /a, key: /b}%s]}}]\n"
	running, _ := loadBelowOrigin(t, fmt.Sprintf(secure, ""))
	for text, want := range map[string][]string{
		fmt.Sprintf(secure, ", {cert: /c, key: /d}"):  nil,
		"listeners: [{listen: ':1'}]":                 {"listeners"},
		fmt.Sprintf(secure, "") + "domains: [a.test]": {"domains", "acme.storage"},
	} {
		next, err := loadBelowOrigin(t, text)
		applied, needsRestart := running.Reloaded(next)
		if err != nil || !slices.Equal(needsRestart, want) || len(applied.Endpoints()) != 1 || !applied.Endpoints()[0].Secure() {
			t.Errorf("%q: %v, %v, %+v", text, err, needsRestart, applied.Endpoints())
		}
	}
}
