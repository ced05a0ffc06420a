package lane

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"
)

// listener is what connections take from the listener that accepted them.
type listener struct {
	// tls is nil for plain connections.
	tls    *tls.Config
	altSvc string
}

// newListener takes "h3" among the protocols to mean that the same port serves HTTP/3.
func newListener(address net.Addr, secure *tls.Config) listener {
	if secure == nil {
		return listener{}
	}
	l := listener{tls: secure.Clone()}
	if tcp, ok := address.(*net.TCPAddr); ok && slices.Contains(secure.NextProtos, "h3") {
		l.altSvc = AltSvc(tcp.Port)
	}
	l.tls.NextProtos = slices.DeleteFunc(slices.Clone(secure.NextProtos), func(name string) bool { return name == "h3" })
	if len(l.tls.NextProtos) == 0 {
		l.tls.NextProtos = []string{"h2", "http/1.1"}
	}
	return l
}

// AltSvc announces HTTP/3 on a port, for a day (RFC 9114 §3.1.1).
func AltSvc(port int) string { return fmt.Sprintf(`h3=":%d"; ma=86400`, port) }
