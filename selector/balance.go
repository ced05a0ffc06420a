package selector

import (
	"math"

	"github.com/scion-cache/scion-proxy/policy"
)

const (
	// While the cache saves less than wantedSaving against LRU, in requests or in
	// bytes, their price doubles for each doublingShortfall that it lacks.
	wantedSaving      = 0.01
	doublingShortfall = 0.005
	maxDoublings      = 3
	// maxStake is the share of the missed bytes that one eviction may lose
	// against LRU, beyond what has been saved.
	maxStake = 0.01
	// The rule is for objects of minStakeShare of the capacity or more, which
	// the shadows never sample away, and holds at most maxStakesShare of it.
	minStakeShare  = 0.01
	maxStakesShare = 0.5
	// balanceHalfLife is in requests. It is long because a few large misses sway the bytes.
	balanceHalfLife = 500_000
)

// balance prices a byte against a request under the objective "balanced".
//
// A request weighs as much as the mean miss's bytes, so a hundredth of the
// origin's requests is traded against a hundredth of its bytes at the same rate
// on any traffic. The price then rises for whichever is not being saved.
type balance struct {
	// missed is the cache's own, and saved is what LRU would have missed besides. Both fade.
	missed, saved traffic
	// requestBytes is how many bytes weigh as much as a request. The experts read it.
	requestBytes float64
}

func (c Config) balances() bool { return c.Mode == Adaptive && c.Objective.Goal == policy.Balanced }

// fitBalance starts or drops the balance to suit the settings.
func (c *Cache) fitBalance() {
	switch {
	case !c.config.balances():
		c.balance = nil
	case c.balance == nil:
		c.balance = &balance{requestBytes: 1}
	}
}

// settle ages the figures by so many requests, and sets the price.
func (b *balance) settle(requests int) {
	kept := math.Exp2(-float64(requests) / balanceHalfLife)
	b.missed.fade(kept)
	b.saved.fade(kept)
	meanMiss := max(ratio(b.missed.bytes, b.missed.requests), 1)
	b.requestBytes = meanMiss * math.Exp2(doublings(b.saved.requests, b.missed.requests)-doublings(b.saved.bytes, b.missed.bytes))
}

// doublings returns the rise in price that a saving calls for.
func doublings(saved, missed float64) float64 {
	shortfall := wantedSaving - ratio(saved, missed)
	return min(max(shortfall/doublingShortfall, 0), maxDoublings)
}

// isAtStake reports whether an object is so large that one miss of it, where
// LRU would hit, would leave the cache behind LRU in bytes. No price guards
// against that, since it is chance, so such an object stays for as long as LRU keeps it.
func (c *Cache) isAtStake(o candidate) bool {
	if c.balance == nil || c.shadows == nil || o.share < minStakeShare || o.share+o.othersShare > maxStakesShare {
		return false
	}
	affordable := max(c.balance.saved.bytes, 0) + maxStake*c.balance.missed.bytes
	if o.share*float64(c.config.Capacity) <= affordable {
		return false
	}
	// LRU admits whatever is requested, but its shadow's turn may be yet to come.
	return o.key == c.latestKey || c.shadows.rivals.shadows[baseline].expert.Contains(o.key)
}
