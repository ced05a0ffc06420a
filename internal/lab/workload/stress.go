package workload

import (
	"cmp"
	"fmt"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// DefaultRequests is the length of the paper's stress tests.
	DefaultRequests = 1_000_000
	// MaxObjects bounds the table of popularities, which takes 8 bytes each.
	MaxObjects = 100_000_000

	hotspotSkew  = 1.1
	regimePhases = 10
)

// The paper's four stress tests.
const (
	HotspotLarge = "hotspot-large"
	HotspotSmall = "hotspot-small"
	HighChurn    = "churn"
	RegimeSwitch = "regime-switch"
)

// Names lists the stress tests.
func Names() []string { return []string{HotspotLarge, HotspotSmall, HighChurn, RegimeSwitch} }

// Options size a stress test.
type Options struct {
	// Requests defaults to DefaultRequests.
	Requests int64
	// Objects is the number to draw from. It defaults to the number of
	// requests, up to a million.
	Objects int
	Seed    uint64
}

// Stress returns a stress test by name. The paper gives only the skew and the
// unique ratio; the sizes here put its 256 MiB cache in the same regimes.
func Stress(name string, o Options) (*trace.Trace, error) {
	name, err := cli.Match("workload", name, Names())
	if err != nil {
		return nil, err
	}
	if o.Requests < 0 {
		return nil, fmt.Errorf("the number of requests is %d; it must be at least 1", o.Requests)
	}
	if o.Objects < 0 || o.Objects > MaxObjects {
		return nil, fmt.Errorf("the number of objects is %d; it must be from 1 to %d", o.Objects, MaxObjects)
	}
	requests := cmp.Or(o.Requests, DefaultRequests)
	objects := cmp.Or(o.Objects, int(min(requests, DefaultRequests)))
	large := Population{Pattern: Zipf(objects, hotspotSkew), MinSize: 1 * mib, MaxSize: 4 * mib}
	switch name {
	case HotspotLarge:
		return Mix(name, requests, o.Seed, large), nil
	case HotspotSmall:
		return Mix(name, requests, o.Seed, Population{Pattern: large.Pattern, MinSize: 2 * kib, MaxSize: 8 * kib}), nil
	case HighChurn:
		return Mix(name, requests, o.Seed, Population{Pattern: Churn(0.95, objects), MinSize: 16 * kib, MaxSize: 256 * kib}), nil
	}
	uniform := Population{Pattern: Uniform(max(objects/10, 1)), MinSize: 8 * kib, MaxSize: 32 * kib}
	return Alternate(name, requests, o.Seed, requests/regimePhases, large, uniform), nil
}
