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

const (
	defaultPort = "8081"
	// maxAnswerSize holds the status of a proxy with tens of thousands of origin addresses.
	maxAnswerSize = 16 << 20
)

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

// Purged is a node's answer to a purge.
type Purged struct {
	Entries int
	// Hint may say why there were none.
	Hint string
}

// Purge sends one purge.
func (n Node) Purge(ctx context.Context, token string, purge proxy.Purge) (Purged, error) {
	body, err := json.Marshal(purge)
	if err != nil {
		return Purged{}, err
	}
	answer, err := ask[purgeAnswer](ctx, n, token, http.MethodPost, purgePath, body)
	if err != nil {
		return Purged{}, err
	}
	return Purged{*answer.Purged, answer.Hint}, nil
}

// Reload has the node read its settings again.
func (n Node) Reload(ctx context.Context, token string) (Reloaded, error) {
	answer, err := ask[reloadAnswer](ctx, n, token, http.MethodPost, reloadPath, nil)
	return answer.Reloaded, err
}

// Status returns the node's state and counters.
func (n Node) Status(ctx context.Context, token string) (Status, error) {
	return ask[Status](ctx, n, token, http.MethodGet, statusPath, nil)
}

// answer is the body of a 200. Another server's JSON would decode too, but
// leave it incomplete.
type answer interface{ complete() bool }

func (a purgeAnswer) complete() bool  { return a.Purged != nil }
func (a reloadAnswer) complete() bool { return a.Done }
func (s Status) complete() bool       { return s.State != "" && s.Requests != nil }

func ask[T answer](ctx context.Context, n Node, token, method, path string, body []byte) (T, error) {
	var none T
	req, err := http.NewRequestWithContext(ctx, method, n.url.JoinPath(path).String(), bytes.NewReader(body))
	if err != nil {
		return none, err
	}
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := n.client.Do(req)
	if err != nil {
		return none, errors.Unwrap(err) // The wrapper repeats the URL.
	}
	defer resp.Body.Close()
	return readAnswer[T](resp)
}

func readAnswer[T answer](resp *http.Response) (T, error) {
	var answer, none T
	var refusal errorAnswer
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswerSize))
	switch {
	case err != nil:
		return none, err
	case resp.Header.Get("Cache-Status") != "":
		return none, errors.New("this is a cache's public listener, not the admin listener")
	case resp.StatusCode == http.StatusUnauthorized:
		return none, fmt.Errorf("the token is missing or wrong; set %s or give --token-file", config.TokenVariable)
	case json.Unmarshal(body, &refusal) == nil && refusal.Error != "":
		return none, fmt.Errorf("status %d: %s", resp.StatusCode, refusal.Error)
	case json.Unmarshal(body, &answer) != nil || resp.StatusCode != http.StatusOK || !answer.complete():
		return none, fmt.Errorf("status %d without the expected answer; is this scion-proxy's admin listener?", resp.StatusCode)
	}
	return answer, nil
}
