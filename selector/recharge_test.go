package selector_test

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

func TestRechargeKeepsHitsAndTheCapacity(t *testing.T) {
	configs := map[string]selector.Config{"p90": {}, "adaptive": {Mode: selector.Adaptive}}
	for _, name := range policy.Names() {
		configs[name] = selector.Config{Mode: selector.Fixed, Policy: name}
	}
	for name, config := range configs {
		t.Run(name, func(t *testing.T) {
			config.Capacity, config.Window = 10_000, 200
			c, err := selector.New(config)
			if err != nil {
				t.Fatal(err)
			}
			random := rand.New(rand.NewPCG(1, 2))
			for range 3000 {
				r := selector.Request{Key: random.Uint64N(1 + random.Uint64N(100))}
				r.Size = 100 + random.Int64N(200)
				if r.Key == 0 {
					r.Size *= 15 // popular and large
				}
				if !c.Lookup(r) {
					c.Admit(r, nil)
					continue
				}
				want := residentsByKey(c)
				want[r.Key] = policy.Resident{Key: r.Key, Size: r.Size, Hits: want[r.Key].Hits}
				for _, victim := range c.Recharge(r, nil) {
					delete(want, victim)
				}
				if got := residentsByKey(c); !maps.Equal(got, want) || c.Used() > config.Capacity {
					t.Fatalf("after %+v, %d bytes are used by\n%v, want\n%v", r, c.Used(), got, want)
				}
			}
		})
	}
}

func residentsByKey(c *selector.Cache) map[uint64]policy.Resident {
	residents := make(map[uint64]policy.Resident)
	for r := range c.Residents() {
		residents[r.Key] = r
	}
	return residents
}
