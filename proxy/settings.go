package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

const (
	defaultCapacity  = 256 << 20
	defaultSliceSize = 1 << 20
	minSliceSize     = 1 << 10
	maxSliceSize     = 64 << 20
	// maxSize and maxDuration keep sums of settings from overflowing.
	maxSize     = 1 << 50
	maxDuration = 50 * 365 * 24 * time.Hour
)

// settings is a Config checked, completed and made ready for use. It never changes.
type settings struct {
	routes  *route.Table
	origins []*origin
	// named holds the origins by their names.
	named map[string]*origin
	// meanings holds the digest of every rule.
	meanings route.Meanings
	// edits are those for all origins.
	edits edit.Edits

	selector selector.Config
	store    store.Limits
	slicing  fetch.Slicing
	disk     Disk

	urlSize, tags   int
	honorDirectives bool
	sendVia         bool
	trust           forward.Trust
	purgeFrom       []netip.Prefix
	accessLog       *zap.Logger
}

// checker keeps the first fault found, so that the checks read as a list.
type checker struct{ err error }

func (c *checker) fail(path string, err error) {
	if c.err == nil && err != nil {
		c.err = &SettingError{Path: path, Err: err}
	}
}

func (c *checker) failf(path, format string, args ...any) { c.fail(path, fmt.Errorf(format, args...)) }

// amount returns a size or a count, or the fallback if it is zero.
func amount[N int | int64](c *checker, path string, value, fallback N) N {
	if value < 0 || int64(value) > maxSize {
		c.failf(path, "%d is out of range: it must be between 0 and 2^50", value)
	}
	return cmp.Or(value, fallback)
}

// duration returns the value, or the fallback if it is zero.
func (c *checker) duration(path string, value, fallback time.Duration) time.Duration {
	if value < 0 || value > maxDuration {
		c.failf(path, "%v is out of range: it must be between 0 and 50 years", value)
	}
	return cmp.Or(value, fallback)
}

// optional returns a copy of the value, or the fallback if it is nil.
func (c *checker) optional(path string, value, fallback *time.Duration) *time.Duration {
	if value == nil {
		return fallback
	}
	return new(c.duration(path, *value, 0))
}

func compile(config Config) (*settings, error) {
	var c checker
	s := &settings{
		named:           make(map[string]*origin),
		selector:        c.selector(config),
		urlSize:         int(amount(&c, "limits.url_size", config.Limits.URLSize, 16<<10)),
		tags:            amount(&c, "limits.tags", config.Limits.Tags, 16384),
		honorDirectives: config.HonorRequestDirectives,
		sendVia:         config.SendVia,
		trust:           c.trust(config),
		purgeFrom:       c.purgeFrom(config.PurgeFrom),
		accessLog:       config.AccessLog,
	}
	capacity, limits := s.selector.Capacity, config.Limits
	s.store = store.Limits{
		InFlight:    amount(&c, "limits.bytes_in_flight", limits.BytesInFlight, capacity/8+16<<20),
		ObjectSize:  min(amount(&c, "limits.object_size", limits.ObjectSize, cmp.Or(limits.BytesInFlight, capacity)), capacity),
		Variants:    amount(&c, "limits.variants", limits.Variants, 32),
		KeepExpired: config.KeepExpired,
	}
	s.disk = c.disk(config.Disk)
	if s.disk.Capacity > 0 {
		// A body that memory cannot keep waits for the disk as bytes in flight.
		s.store.ObjectSize = max(s.store.ObjectSize, min(s.store.InFlight/2, cmp.Or(limits.ObjectSize, maxSize)))
	}
	s.slicing = c.slicing(config, s.store.ObjectSize, max(capacity, s.disk.Capacity))
	s.selector.MaxObjectSize = s.store.ObjectSize
	s.edits = c.edits("", config.RequestHeaders, config.ResponseHeaders)
	s.origins = c.origins(config, s.edits)
	for _, o := range s.origins {
		s.named[o.name] = o
	}
	s.routes = c.routes(config, s.origins)
	if c.err != nil {
		return nil, c.err
	}
	s.meanings = s.routes.Meanings()
	return s, nil
}

func (c *checker) trust(config Config) forward.Trust {
	for i, name := range config.TrustedFields {
		path := fmt.Sprintf("trusted_fields[%d]", i)
		if !forward.IsForwarding(c.fieldName(path, name)) {
			c.failf(path, "%q is not a forwarding field such as X-Forwarded-For, so it is passed on from anyone", name)
		}
	}
	if config.UseForwardedHost && len(config.TrustedFields) > 0 && !fields.OneOf("X-Forwarded-Host", config.TrustedFields...) {
		c.failf("use_forwarded_host", "has no effect unless trusted_fields lists X-Forwarded-Host")
	}
	return forward.Trust{
		Proxies: slices.Clone(config.TrustedProxies), Fields: slices.Clone(config.TrustedFields), ForwardedHost: config.UseForwardedHost,
	}
}

func (c *checker) purgeFrom(networks []netip.Prefix) []netip.Prefix {
	for i, network := range networks {
		if !network.IsValid() || network.Addr().Is4In6() {
			c.failf(fmt.Sprintf("purge_from[%d]", i), "%s can match nobody; write an address or a network such as 10.0.0.0/8", network)
		}
	}
	return slices.Clone(networks)
}

// slicing is off where the store could not take slices.
func (c *checker) slicing(config Config, largestEntry, capacity int64) fetch.Slicing {
	size := cmp.Or(config.SliceSize, defaultSliceSize)
	if size != SlicesOff && (size < minSliceSize || size > maxSliceSize) {
		c.failf("slice_size", "%d is out of range: it must be between 1KiB and 64MiB, or off", size)
	}
	if size == SlicesOff || size > largestEntry || size > capacity/4 {
		return fetch.Slicing{}
	}
	return fetch.Slicing{SliceSize: size, MaxSize: cmp.Or(config.Limits.ObjectSize, maxSize)}
}

func (c *checker) selector(config Config) selector.Config {
	s := selector.Config{
		Capacity:     amount(c, "capacity", config.Capacity, defaultCapacity),
		Window:       amount(c, "window", config.Window, 0),
		Threshold:    amount(c, "threshold", config.Threshold, 0),
		MinStay:      amount(c, "min_stay", config.MinStay, 0),
		ShadowBudget: amount(c, "shadow_budget", config.ShadowBudget, 0),
		WatchShadows: config.WatchShadows,
	}
	var err error
	if config.Selector != "" {
		s.Mode, err = selector.ParseMode(config.Selector)
		c.fail("selector", err)
	}
	if config.Policy != "" {
		s.Policy, err = policy.Canonical(config.Policy)
		c.fail("policy", err)
	}
	if config.Objective != "" {
		s.Objective, err = policy.ParseObjective(config.Objective)
		c.fail("objective", err)
	}
	if config.Model != "" {
		s.Model, err = selector.LoadModel(config.Model)
		c.fail("model", err)
	}
	switch {
	case s.Policy != "" && s.Mode != "" && s.Mode != selector.Fixed:
		c.failf("policy", "pins one expert, which the selector %s would ignore", s.Mode)
	case s.Model != nil && (s.Mode == selector.P90 || s.Mode == selector.Fixed || s.Policy != ""):
		c.fail("model", errors.New("only the selectors linear and adaptive use a model"))
	case s.ShadowBudget != 0 && s.ShadowBudget < selector.MinShadowBudget:
		c.failf("shadow_budget", "must be at least %d bytes", selector.MinShadowBudget)
	}
	if c.err == nil {
		c.fail("selector", s.Validate())
	}
	return s
}

// republishes reports whether some origin's URLs are rewritten otherwise than under old.
func (s *settings) republishes(old *settings) bool {
	return slices.ContainsFunc(s.origins, func(o *origin) bool {
		before := old.named[o.name]
		return before != nil && before.site.KeepURLs != o.site.KeepURLs
	})
}

// obsoletes returns a test for the entries that were stored under old and must
// not outlive it, or nil if there can be none.
func (s *settings) obsoletes(old *settings) func(*store.Entry) bool {
	republished := s.republishes(old)
	if !republished && s.meanings.Covers(old.meanings) {
		return nil
	}
	return func(e *store.Entry) bool {
		// No request can find a key of another meaning, and no purge by its old spelling.
		return !s.meanings.Has(route.SplitKey(e.Key()).Meaning) || republished && forward.MayNameOrigin(e.Head())
	}
}
