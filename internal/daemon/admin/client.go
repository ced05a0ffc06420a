package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/proxy"
)

const defaultPort = "8081"

// ParseNode reads an admin listener's address: HOST, HOST:PORT or a URL.
func ParseNode(text string) (*url.URL, error) {
	full := text
	if addr, err := netip.ParseAddr(text); err == nil {
		full = net.JoinHostPort(addr.String(), defaultPort)
	}
	bare := !strings.Contains(full, "://")
	if bare {
		full = "http://" + full
	}
	u, err := url.Parse(full)
	if err != nil || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an admin listener's HOST:PORT or URL", text)
	}
	if u.Port() == "" {
		port := map[string]string{"http": "80", "https": "443"}[u.Scheme]
		if bare {
			port = defaultPort
		}
		u.Host = net.JoinHostPort(u.Hostname(), port)
	}
	return u, nil
}

// Resolver finds the addresses of a name, as net.Resolver does.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Node is one proxy's admin listener.
type Node struct {
	// address is what is dialled, while url keeps the name for Host and TLS.
	address string
	url     *url.URL
	client  *http.Client
}

// Resolve returns a node for each address of u's host.
func Resolve(ctx context.Context, resolver Resolver, u *url.URL) ([]Node, error) {
	// "localhost" is one machine, though it has an address in each family.
	if config.IsLoopback(u.Hostname()) {
		return []Node{newNode(u, u.Host)}, nil
	}
	addrs, err := resolver.LookupNetIP(ctx, "ip", u.Hostname())
	if err != nil {
		return nil, err
	}
	var nodes []Node
	for _, addr := range slices.SortedFunc(slices.Values(addrs), netip.Addr.Compare) {
		address, target := net.JoinHostPort(addr.Unmap().String(), u.Port()), *u
		// A listener on loopback may have no token, and then refuses other names.
		if addr.IsLoopback() && u.Scheme == "http" {
			target.Host = address
		}
		nodes = append(nodes, newNode(&target, address))
	}
	return nodes, nil
}

// newNode's client dials address and nothing else: neither HTTP_PROXY nor a
// redirect can send the token elsewhere.
func newNode(u *url.URL, address string) Node {
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	return Node{address: address, url: u, client: &http.Client{
		Transport:     &http.Transport{DialContext: dial},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// String tells nodes apart, also those behind one gateway at different paths.
func (n Node) String() string { return n.address + strings.TrimSuffix(n.url.Path, "/") }

// Close drops the node's kept connection.
func (n Node) Close() { n.client.CloseIdleConnections() }

// Purge sends one purge and returns how many entries it reached.
func (n Node) Purge(ctx context.Context, token string, purge proxy.Purge) (int, error) {
	body, err := json.Marshal(purge)
	if err != nil {
		return 0, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, n.url.JoinPath(purgePath).String(), bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	req.Header.Set("Content-Type", "application/json")
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := n.client.Do(req)
	if err != nil {
		return 0, errors.Unwrap(err) // The wrapper repeats the URL.
	}
	defer resp.Body.Close()
	return readPurgeAnswer(resp)
}

func readPurgeAnswer(resp *http.Response) (int, error) {
	var answer struct {
		purgeAnswer
		errorAnswer
	}
	err := json.NewDecoder(io.LimitReader(resp.Body, maxBodySize)).Decode(&answer)
	switch {
	case resp.Header.Get("Cache-Status") != "":
		return 0, errors.New("this is a cache's public listener, not the admin listener")
	case resp.StatusCode == http.StatusUnauthorized:
		return 0, fmt.Errorf("the token is missing or wrong; set %s or give --token-file", config.TokenVariable)
	case err == nil && answer.Error != "":
		return 0, fmt.Errorf("status %d: %s", resp.StatusCode, answer.Error)
	case err != nil || resp.StatusCode != http.StatusOK || answer.Purged == nil:
		return 0, fmt.Errorf("status %d without a count; is this scion-proxy's admin listener?", resp.StatusCode)
	}
	return *answer.Purged, nil
}
