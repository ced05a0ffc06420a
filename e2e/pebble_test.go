package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/letsencrypt/pebble/v2/ca"
	"github.com/letsencrypt/pebble/v2/db"
	"github.com/letsencrypt/pebble/v2/va"
	"github.com/letsencrypt/pebble/v2/wfe"
	"github.com/miekg/dns"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// pebble is an ACME authority on loopback, to which every name is 127.0.0.1.
type pebble struct {
	// plain and secure are where it sends its challenges.
	plain, secure string
	roots         *x509.CertPool
	// settings point a proxy at it.
	settings string
	storage  string
	orders   atomic.Int64
	down     atomic.Bool
}

func pebbleStart(t *testing.T, validity time.Duration) *pebble {
	t.Setenv("PEBBLE_VA_NOSLEEP", "1")
	t.Setenv("PEBBLE_WFE_NONCEREJECT", "0")
	p := &pebble{plain: testbin.FreeAddr(t), secure: testbin.FreeAddr(t), roots: x509.NewCertPool(), storage: t.TempDir() + "/acme"}
	port := func(addr string) int {
		n, _ := strconv.Atoi(addr[strings.LastIndex(addr, ":")+1:])
		return n
	}
	quiet, store := log.New(io.Discard, "", 0), db.NewMemoryStore()
	issuer := ca.New(quiet, store, "", "ecdsa", 0, 1, map[string]ca.Profile{"default": {ValidityPeriod: uint64(validity.Seconds())}})
	p.roots.AddCert(issuer.GetRootCert(0).Cert)
	validator := va.New(quiet, port(p.plain), port(p.secure), false, pebbleResolver(t), store)
	front := wfe.New(quiet, store, validator, issuer, []string{"pebble.test"}, false, false, 0, 0)
	handler := front.Handler()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.down.Load() {
			http.Error(w, "down", http.StatusNotFound)
			return
		}
		if r.URL.Path == "/order-plz" {
			p.orders.Add(1)
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	trusted := deployTemp(t, "authority.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	p.settings = fmt.Sprintf("acme:\n  authority: %s\n  ca: %s\n  storage: %s\n  https_listen: %s\n", server.URL+wfe.DirectoryPath, trusted, p.storage, p.secure)
	return p
}

func pebbleResolver(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	answer := func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		if q := query.Question[0]; q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(127, 0, 0, 1)}}
		}
		_ = w.WriteMsg(reply) // The validator reports a lost answer.
	}
	go func() { _ = dns.ActivateAndServe(listener, nil, dns.HandlerFunc(answer)) }() // It ends with the listener.
	return listener.Addr().String()
}

// startProxy starts a proxy that asks this authority. moreACME are further lines under "acme:".
func (p *pebble) startProxy(t *testing.T, moreACME string, args ...string) *testbin.Proxy {
	t.Helper()
	file := writeConfig(t, "%s%s", p.settings, moreACME)
	return testbin.StartProxyCommand(t, testbin.Command(t, "scion-proxy", append([]string{"--config", file, "--admin-listen", "127.0.0.1:0"}, args...)...))
}
