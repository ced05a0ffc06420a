package h2test

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/http/httputil"
	"net/textproto"
	"slices"
	"strings"
	"sync"
)

// Bridge takes HTTP/1.1 requests and sends them as streams of a shared HTTP/2
// connection, so the server sees HTTPS. It adds nothing to either message. A
// client that leaves resets its stream, and a stream that is reset closes its client.
type Bridge struct {
	net.Listener
	transport *http.Transport
	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup
}

// NewBridge listens on loopback, for a server that has ServerTLS.
func NewBridge(server string) (*Bridge, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	b := &Bridge{Listener: listener, transport: &http.Transport{
		Protocols: new(http.Protocols), DisableCompression: true,
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			conn, err := (&tls.Dialer{Config: ClientTLS()}).DialContext(ctx, network, server)
			return struct{ net.Conn }{conn}, err
		},
	}}
	b.transport.Protocols.SetUnencryptedHTTP2(true)
	b.ctx, b.cancel = context.WithCancel(context.Background())
	b.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			b.running.Go(func() { b.serve(conn) })
		}
	})
	return b, nil
}

// Close ends every connection.
func (b *Bridge) Close() error {
	err := b.Listener.Close()
	b.cancel()
	b.running.Wait()
	b.transport.CloseIdleConnections()
	return err
}

func (b *Bridge) serve(conn net.Conn) {
	ctx, leave := context.WithCancel(b.ctx)
	defer leave()
	context.AfterFunc(ctx, func() { conn.Close() })
	requests := make(chan *http.Request)
	b.running.Go(func() {
		defer close(requests)
		defer leave()
		readRequests(ctx, bufio.NewReader(conn), requests)
	})
	for request := range requests {
		if b.relay(ctx, request, conn) != nil {
			leave()
		}
	}
}

// readRequests reads ahead, so that it sees a client leave.
func readRequests(ctx context.Context, from *bufio.Reader, to chan<- *http.Request) {
	for ctx.Err() == nil {
		request, err := http.ReadRequest(from)
		if err != nil {
			return
		}
		body := request.Body
		if body == http.NoBody {
			to <- request
			continue
		}
		reader, writer := io.Pipe()
		request.Body = reader
		to <- request
		_, err = io.Copy(writer, body)
		writer.CloseWithError(err)
		if _, err := io.Copy(io.Discard, body); err != nil {
			return
		}
	}
}

func (b *Bridge) relay(ctx context.Context, request *http.Request, client net.Conn) error {
	request.URL.Scheme, request.URL.Host = "http", "bridge"
	// Opaque keeps the path's spelling.
	request.URL.Opaque, _, _ = strings.Cut(request.RequestURI, "?")
	if strings.HasPrefix(request.URL.Opaque, "//") {
		request.URL.Opaque = "//" + request.Host + request.URL.Opaque
	}
	request.RequestURI = ""
	if request.Header["User-Agent"] == nil {
		request.Header["User-Agent"] = nil // or net/http adds its own
	}
	response, err := b.transport.RoundTrip(request.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			return writeHead(client, status, http.Header(header))
		},
	})))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return writeResponse(client, response)
}

func writeResponse(client io.Writer, response *http.Response) error {
	status := response.StatusCode
	hasBody := response.Request.Method != http.MethodHead && status != http.StatusNoContent && status != http.StatusNotModified
	chunked := hasBody && response.Header["Content-Length"] == nil
	if chunked {
		response.Header.Set("Transfer-Encoding", "chunked")
	}
	if len(response.Trailer) > 0 {
		response.Header.Set("Trailer", strings.Join(slices.Sorted(maps.Keys(response.Trailer)), ", "))
	}
	if err := writeHead(client, status, response.Header); err != nil {
		return err
	}
	if !chunked {
		_, err := io.Copy(client, response.Body)
		return err
	}
	if _, err := io.Copy(httputil.NewChunkedWriter(client), response.Body); err != nil {
		return err
	}
	return writeFields(client, "0", response.Trailer)
}

func writeHead(client io.Writer, status int, header http.Header) error {
	return writeFields(client, fmt.Sprintf("HTTP/1.1 %d %s", status, http.StatusText(status)), header)
}

func writeFields(client io.Writer, firstLine string, header http.Header) error {
	var lines strings.Builder
	_ = header.Write(&lines) // a Builder does not fail
	_, err := fmt.Fprintf(client, "%s\r\n%s\r\n", firstLine, lines.String())
	return err
}
