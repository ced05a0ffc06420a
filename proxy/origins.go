package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// defaultOrigin names Config.Origin in the status and the metrics.
const defaultOrigin = "default"

// origin is a site behind the proxy, ready for use.
type origin struct {
	// path is where its settings stand.
	name, path string
	site       forward.Origin
	stall      time.Duration
	edits      edit.Edits
	// identity is what makes its responses the same as another origin's.
	identity string

	config upstream.Config
	client *upstream.Origin
	share  store.Share
}

// origins gives each origin the edits that are for all, before its own.
func (c *checker) origins(config Config, edits edit.Edits) []*origin {
	if config.Origin == "" && len(config.Routes) == 0 {
		c.fail("origin", errors.New("an origin is needed, such as http://127.0.0.1:9000, or routes to named origins"))
	}
	shared := c.timeouts("timeouts", config.Timeouts, Timeouts{Connect: 5 * time.Second, Response: 30 * time.Second, Stall: time.Minute})
	connections := amount(c, "limits.origin_connections", config.Limits.OriginConnections, 1024)
	var origins []*origin
	for _, name := range slices.Sorted(maps.Keys(config.Origins)) {
		o := config.Origins[name]
		o.KeepOriginURLs = o.KeepOriginURLs || config.KeepOriginURLs
		o.Connections = amount(c, "origins."+name+".connections", o.Connections, connections)
		origins = append(origins, c.origin(name, "origins."+name, "origins."+name+".url", o, shared))
	}
	if config.Origin != "" {
		if _, taken := config.Origins[defaultOrigin]; taken {
			c.failf("origins."+defaultOrigin, "this name stands for the setting origin; choose another")
		}
		o := Origin{URL: config.Origin, PreserveHost: config.PreserveHost, KeepOriginURLs: config.KeepOriginURLs, Connections: connections}
		origins = append(origins, c.origin(defaultOrigin, "origin", "origin", o, shared))
	}
	for _, o := range origins {
		o.edits = edit.Edits{Request: edits.Request.Then(o.edits.Request), Response: edits.Response.Then(o.edits.Response)}
		o.identity += o.edits.Request.Meaning()
		o.config.HealthEdits = o.edits.Request
	}
	return origins
}

func (c *checker) timeouts(path string, t, fallback Timeouts) Timeouts {
	return Timeouts{
		Connect:  c.duration(path+".connect", t.Connect, fallback.Connect),
		Response: c.duration(path+".response", t.Response, fallback.Response),
		Stall:    c.duration(path+".stall", t.Stall, fallback.Stall),
	}
}

func (c *checker) origin(name, path, urlPath string, o Origin, shared Timeouts) *origin {
	u, address, err := parseOriginURL(o.URL)
	if err != nil {
		c.fail(urlPath, err)
		return &origin{name: name}
	}
	for i, address := range o.Addresses {
		if slices.Index(o.Addresses, address) < i {
			c.failf(fmt.Sprintf("%s.addresses[%d]", path, i), "%q is listed twice", address)
		}
		if err := checkAddress(address); err != nil {
			c.fail(fmt.Sprintf("%s.addresses[%d]", path, i), err)
		}
	}
	if _, err := url.ParseRequestURI(o.Health.Path); o.Health.Path != "" && (err != nil || !upstream.ValidTarget(o.Health.Path)) {
		c.failf(path+".health.path", "%q is not a path such as /healthz", o.Health.Path)
	}
	timeouts := c.timeouts(path+".timeouts", o.Timeouts, shared)
	compiled := &origin{
		name: name, path: path, stall: timeouts.Stall, edits: c.edits(path+".", o.RequestHeaders, o.ResponseHeaders),
		site: forward.Origin{
			URL: u, Addresses: slices.Clone(o.Addresses), Prefix: strings.TrimRight(u.EscapedPath(), "/"),
			PreserveHost: o.PreserveHost, KeepURLs: o.KeepOriginURLs,
		},
		config: upstream.Config{
			URL: u, Addresses: []string{address}, Connections: o.Connections,
			CA: o.CA, Cert: o.Cert, Key: o.Key, AcceptBareClose: o.AcceptBareClose,
			Connect: timeouts.Connect, Response: timeouts.Response, Stall: timeouts.Stall, HealthPath: o.Health.Path,
			HealthInterval: c.duration(path+".health.interval", o.Health.Interval, 5*time.Second),
			HealthTimeout:  c.duration(path+".health.timeout", o.Health.Timeout, 2*time.Second),
		},
	}
	compiled.identity = fmt.Sprintf("%s://%s%s %t", u.Scheme, strings.ToLower(u.Host), compiled.site.Prefix, o.PreserveHost)
	if _, isUnix := upstream.UnixPath(address); isUnix {
		compiled.identity += " " + address
	}
	if len(o.Addresses) > 0 {
		// Origins that share a URL may be different sites, but an origin
		// stays the same site as its machines come and go.
		compiled.config.Addresses = slices.Clone(o.Addresses)
		compiled.identity += " " + name
	}
	return compiled
}

// parseOriginURL also returns the address that the URL names.
func parseOriginURL(text string) (*url.URL, string, error) {
	if address := strings.TrimSpace(text); strings.HasPrefix(address, "unix:") && !validPort(address[len("unix:"):]) {
		return &url.URL{Scheme: "http", Host: "localhost"}, address, checkAddress(address)
	}
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case strings.Contains(text, "@") && (err != nil || u.User != nil || u.Host == ""):
		return nil, "", errors.New("the URL must not hold a user or password")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, "", fmt.Errorf("%q is not a URL such as http://host:port or https://host", text)
	case u.RawQuery != "" || u.Fragment != "":
		return nil, "", fmt.Errorf("%q must not have a query or a fragment", text)
	case u.Host == "unix:":
		return nil, "", fmt.Errorf("%q is not how to name a Unix socket; write unix:%s", text, u.Path)
	case (u.Port() != "" || strings.HasSuffix(u.Host, ":")) && !validPort(u.Port()):
		return nil, "", fmt.Errorf("%q has a port that is not between 1 and 65535", text)
	}
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	}
	return u, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)), nil
}

// maxSocketPath is the longest path of a Unix socket that every system takes.
const maxSocketPath = 103

func checkAddress(address string) error {
	path, isUnix := upstream.UnixPath(address)
	host, port, _ := net.SplitHostPort(address)
	switch {
	case isUnix && len(path) > maxSocketPath:
		return fmt.Errorf("%q is too long: the path of a Unix socket may have %d bytes", address, maxSocketPath)
	case !isUnix && (host == "" || !validPort(port)):
		return fmt.Errorf("%q is not HOST:PORT, or unix: and an absolute path", address)
	}
	return nil
}

func validPort(text string) bool {
	port, err := strconv.ParseUint(text, 10, 16)
	return err == nil && port > 0
}

// connect gives each origin its client and its share of the bytes in flight.
// One whose settings are unchanged keeps its connections, unless it has files
// that must be read again. Every address keeps its health.
func (s *settings) connect(old *settings, logger *zap.Logger, requests, bytes *atomic.Uint64) error {
	for _, o := range s.origins {
		before := old.origin(o.name)
		o.share = store.Share{Held: new(atomic.Int64), Contested: len(s.origins) > 1}
		if before != nil {
			o.share.Held = before.share.Held
		}
		if before != nil && o.config.CA == "" && o.config.Cert == "" && reflect.DeepEqual(before.config, o.config) {
			o.client = before.client
			continue
		}
		config := o.config
		config.Requests, config.Bytes = requests, bytes
		if logger != nil {
			config.Logger = logger.With(zap.String("origin", o.name))
		}
		client, err := upstream.New(config)
		if fault, ok := errors.AsType[*upstream.SettingError](err); ok {
			return &SettingError{Path: o.path + "." + fault.Name, Err: fault.Err}
		} else if err != nil {
			return &SettingError{Path: o.path, Err: err}
		}
		if before != nil {
			client.Inherit(before.client)
		}
		o.client = client
	}
	return nil
}

func (s *settings) origin(name string) *origin {
	if s == nil {
		return nil
	}
	return s.named[name]
}

func (s *settings) shares(o *origin) bool {
	own := s.origin(o.name)
	return own != nil && own.client == o.client
}

func (s *settings) startOrigins(old *settings) {
	for _, o := range s.origins {
		if old.shares(o) {
			o.client.LookUp()
		} else {
			o.client.Start()
		}
	}
}

func (s *settings) closeOrigins(next *settings) {
	for _, o := range s.origins {
		if !next.shares(o) {
			o.client.Close()
		}
	}
}
