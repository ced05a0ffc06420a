package proxy_test

import (
	"context"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// useOrigin makes o the scenario's only origin.
func useOrigin(s *scenario.S, o proxy.Origin) {
	s.Config.Origin, s.Config.Origins, s.Config.Routes = "", map[string]proxy.Origin{"site": o}, []proxy.Route{{Origin: "site"}}
}

func writePEM(s *scenario.S, kind string, der []byte) string {
	file := filepath.Join(s.TempDir(), "file.pem")
	s.Must(os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
	return file
}

// newHTTPOrigin returns a net/http origin that has yet to be started.
func newHTTPOrigin(s *scenario.S, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server
}

// startOrigin starts server for the protocol "plain", "tls" or "h2", and returns its settings.
func startOrigin(s *scenario.S, server *httptest.Server, protocol string) proxy.Origin {
	if protocol == "plain" {
		server.Start()
		return proxy.Origin{URL: server.URL}
	}
	server.EnableHTTP2 = protocol == "h2"
	server.StartTLS()
	return proxy.Origin{URL: server.URL, CA: writePEM(s, "CERTIFICATE", server.Certificate().Raw)}
}

// isUp reports the health of one address, as the status and the metrics show it.
func isUp(s *scenario.S, address string) bool {
	s.Helper()
	for _, row := range s.Proxy().Status().Origins {
		if row.Address == address {
			return row.Healthy
		}
	}
	s.Fatalf("the status has no address %s", address)
	return false
}

// records maps each name of these tests to a []netip.Addr. No query leaves the process.
var (
	records  sync.Map
	lastName atomic.Int32
)

func init() {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go answerQuery(server)
		return client, nil
	}}
}

// answerQuery speaks DNS as over TCP.
func answerQuery(conn net.Conn) {
	defer conn.Close()
	var size uint16
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	var message dnsmessage.Message
	query := make([]byte, size)
	if _, err := io.ReadFull(conn, query); err != nil || message.Unpack(query) != nil {
		return
	}
	message.Response, message.Authoritative, message.Additionals = true, true, nil
	question := message.Questions[0]
	if ips, known := records.Load(question.Name.String()); !known {
		message.RCode = dnsmessage.RCodeNameError
	} else if question.Type == dnsmessage.TypeA {
		for _, ip := range ips.([]netip.Addr) {
			header := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}
			message.Answers = append(message.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: ip.As4()}})
		}
	}
	answer, _ := message.Pack()
	_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
}

// namedOrigin is two machines that listen on one port, and answer with their index.
type namedOrigin struct {
	name, port string
	ips        [2]netip.Addr
	servers    [2]*httptest.Server
}

func newNamedOrigin(s *scenario.S) *namedOrigin {
	o := &namedOrigin{name: fmt.Sprintf("origin%d.test", lastName.Add(1)), port: "0"}
	for i := range o.servers {
		o.ips[i] = netip.AddrFrom4([4]byte{127, 0, 0, byte(2 + i)})
		listener, err := net.Listen("tcp", net.JoinHostPort(o.ips[i].String(), o.port))
		if err != nil {
			s.Skipf("this system has no second loopback address: %v", err)
		}
		_, o.port, _ = net.SplitHostPort(listener.Addr().String())
		o.servers[i] = newHTTPOrigin(s, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, i) })
		o.servers[i].Listener.Close()
		o.servers[i].Listener = listener
		o.servers[i].Start()
	}
	s.Config.Origin = "http://" + o.name + ":" + o.port
	return o
}

func (o *namedOrigin) pointTo(ips ...netip.Addr) { records.Store(o.name+".", ips) }
