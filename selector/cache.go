package selector

import (
	"cmp"
	"iter"
	"time"

	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
	"github.com/scion-cache/scion-proxy/policy"
)

// Request is one request for an object.
type Request struct {
	Key uint64
	// Size is the body's, in bytes. Fingerprints and byte ratios use it.
	Size int64
	// Charge is what the object takes of the capacity. Zero means Size.
	Charge int64
	// OriginTime is how long the origin took to begin its answer, or zero if
	// that is not known. Only the objective "time" uses it, and only on a miss.
	OriginTime time.Duration
	// Revalidated tells LookupFetched that the origin confirmed the stored body,
	// so it was worth keeping although it had expired.
	Revalidated bool

	// An object may be stored as a head and many slices. Fingerprints still see
	// one request for it: they pass over those with Slice set, and take the
	// head's WholeSize, unless it is zero, in place of its Size.
	Slice     bool
	WholeSize int64
}

func (r Request) charge() int64 { return max(cmp.Or(r.Charge, r.Size), 1) }

// Switch is a change of expert.
type Switch struct {
	From, To string
	// Reason says why, in words for an operator.
	Reason string
	// Request is the number of requests the cache had seen.
	Request uint64
}

// Cache decides which objects stay, under an expert that may change.
type Cache struct {
	config Config
	window *window

	// history is nil until an expert needs one, and shadows unless they run.
	history *reuse.History
	shadows *shadows
	// popularity serves the guards of the live expert and the shadows.
	popularity *popularity
	// times is nil unless the objective weighs the origin's time.
	times        *reuse.Times
	savedSeconds float64
	// balance is nil unless Adaptive aims at the objective "balanced".
	balance *balance

	live   policy.Policy
	active string
	reason string

	// latestShadowed is set while the shadows have had their chance to admit
	// latestKey, the key of the last Lookup.
	latestKey      uint64
	latestShadowed bool

	requests uint64
	// slices counts those of the requests that were for slices. They are not reported.
	slices   uint64
	windows  uint64
	switches uint64
	// activeSince is the value of requests when the active expert took over.
	activeSince uint64
	last        *Decision
	fallbacks   map[Fallback]uint64
}

// New returns an empty cache.
func New(config Config) (*Cache, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	c := &Cache{
		config:     config,
		window:     newWindow(config),
		popularity: newPopularity(),
		fallbacks:  map[Fallback]uint64{LowConfidence: 0, OutOfRange: 0, BlindSpot: 0},
	}
	c.fitTimes()
	c.fitBalance()
	c.active, c.reason = config.opening()
	c.live = c.newLive(c.active, 0)
	if config.runsShadows() {
		c.startShadows()
	}
	return c, nil
}

// Lookup records a request and reports whether its object is resident. Call
// it once for every request, those too large to store included. It evicts
// nothing, and a miss need not be followed by Admit.
func (c *Cache) Lookup(r Request) bool { return c.lookup(r, false) }

func (c *Cache) lookup(r Request, expired bool) bool {
	c.requests++
	if r.Slice {
		c.slices++
	}
	c.latestKey, c.latestShadowed = r.Key, true
	switch {
	case c.history == nil:
	case expired && !r.Revalidated:
		c.history.NoteTooLate(r.Key, r.charge())
	default:
		c.history.Note(r.Key, r.charge())
	}
	hit := c.live.Hit(r.Key, r.charge())
	c.notePopularity(r, hit)
	weight := c.noteTime(r, hit && !expired)
	if c.shadows != nil {
		c.watch(visit{Request: r, weight: weight, hit: hit && !expired, expired: expired, tooLarge: c.config.tooLarge(r)})
	}
	if c.window.add(r) {
		c.endWindow()
	} else if c.requests == uint64(c.config.Window/earlyDivisor) {
		c.checkOpening()
	}
	return hit
}

// Admit offers an object, appends the keys it evicts to victims, and reports
// whether the object is resident afterwards. A refusal may still evict.
// Offering a resident changes nothing.
func (c *Cache) Admit(r Request, victims []uint64) ([]uint64, bool) {
	if c.live.Contains(r.Key) {
		return victims, true
	}
	if c.config.tooLarge(r) {
		return victims, false
	}
	if c.shadows != nil && (r.Key != c.latestKey || !c.latestShadowed) {
		// The shadows admit at Lookup, and an object may be stored without one.
		c.shadows.adopt(policy.Resident{Key: r.Key, Size: r.charge()})
		c.trackSample()
	}
	return c.live.Admit(r.Key, r.charge(), victims)
}

// Remove drops an object that was purged or has expired, from the shadows
// too, and reports whether it was resident.
func (c *Cache) Remove(key uint64) bool {
	if c.shadows != nil {
		c.shadows.rivals.remove(key)
		c.shadows.sizes.remove(key)
		c.latestShadowed = c.latestShadowed && key != c.latestKey
	}
	return c.live.Remove(key)
}

// Clear drops every object, from the shadows too.
func (c *Cache) Clear() {
	if c.shadows != nil {
		c.shadows.clear()
		c.latestShadowed = false
	}
	c.live = c.newLive(c.active, 0)
}

// Shrink gives back the memory that earlier, more numerous residents took. The
// active expert hands them over to a new one of its kind, and so forgets all but
// their order and hits.
func (c *Cache) Shrink() { c.handOver(c.active) }

// Residents yields every resident, the least recently requested first. The
// cache must not be changed during the iteration.
func (c *Cache) Residents() iter.Seq[policy.Resident] { return c.live.Residents() }

// Adopt takes in a resident of an earlier cache. It never refuses or evicts:
// the caller passes residents in the order of Residents, and only as many as fit.
func (c *Cache) Adopt(r policy.Resident) {
	if c.history != nil {
		c.history.Restore(r.Key, r.Size, r.Hits)
	}
	if c.shadows != nil {
		c.shadows.adopt(r)
		c.trackSample()
	}
	c.live.Adopt(r)
}

// Active returns the name of the expert in charge.
func (c *Cache) Active() string { return c.active }

// Len returns the number of residents.
func (c *Cache) Len() int { return c.live.Len() }

// Used returns the bytes charged to the residents.
func (c *Cache) Used() int64 { return c.live.Used() }

// Reconfigure applies new settings, and appends to victims the residents that
// no longer fit. The rest stay, as do the counters, and the active expert if
// the new selector could have chosen it. A new capacity, objective or budget
// restarts the shadows' ratios. After an error nothing has changed.
func (c *Cache) Reconfigure(config Config, victims []uint64) ([]uint64, error) {
	config, err := config.resolve()
	if err != nil {
		return victims, err
	}
	old := c.config
	c.config = config
	c.window.reconfigure(config)
	if c.history != nil {
		c.history.Limit(reuse.HistoryShare(config.budget()))
	}
	c.fitTimes()
	c.fitBalance()
	rebuild := config.Objective != old.Objective || config.ShadowBudget != old.ShadowBudget || config.balances() != old.balances()
	resized := config.Capacity != old.Capacity

	// A follower knows only its leader's choices at the old settings.
	if _, following := c.live.(*follower); following && (rebuild || resized || config.Mode != Adaptive) {
		c.shadows.rivals.follower = nil
		c.replaceLive(c.build(c.active, policy.Options{Capacity: old.Capacity}, 1))
	}
	if resized {
		victims = c.live.Resize(config.Capacity, victims)
	}
	if !config.runsShadows() {
		c.shadows = nil
	} else if c.shadows == nil || rebuild || resized {
		c.startShadows()
	}

	expert, reason := config.opening()
	keep := config.mayChoose(c.active)
	if leader, ok := c.leader(); ok {
		expert, reason, keep = leader, "it led in simulation", leader == c.active
	}
	_, remembers := unguarded(c.live).(reuse.Borrower)
	switch {
	case !keep:
		c.switchTo(expert, "the settings changed: "+reason)
	case rebuild && remembers, config.guards(c.active) != old.guards(c.active):
		c.handOver(c.active)
	}
	if config.Mode != old.Mode && keep {
		c.reason = "it was kept when the settings changed"
	}
	if c.shadows == nil && !config.mayChoose(historyExpert) {
		c.history = nil
	}
	return victims, nil
}

func (c *Cache) endWindow() {
	c.windows++
	decision := c.window.decide()
	leader, measured := c.leader()
	if measured {
		decision = Decision{Expert: leader, Reason: c.reason, Fingerprint: decision.Fingerprint}
	}
	c.last = &decision
	if decision.Fallback != "" {
		c.fallbacks[decision.Fallback]++
	}
	if c.config.OnDecision != nil {
		c.config.OnDecision(decision)
	}
	switch {
	case decision.Expert == c.active:
		c.reason = decision.Reason
	case c.hasStayed(c.activeSince):
		c.switchTo(decision.Expert, decision.Reason)
	default:
		c.reason = "it has yet to serve its minimum stay; " + decision.Expert + " is preferred, since " + decision.Reason
	}
}

// hasStayed applies the stay rules to an expert that took over at the given
// count of requests. A hand-over takes time in proportion to the residents, so
// asking for as many requests keeps its cost per request constant.
func (c *Cache) hasStayed(since uint64) bool {
	stayed := c.requests - since
	return stayed/uint64(c.config.Window) >= uint64(c.config.MinStay) && stayed >= uint64(c.live.Len())
}

func (c *Cache) switchTo(expert, reason string) {
	if c.config.ColdSwitch {
		c.live = c.newLive(expert, 0)
	} else {
		c.handOver(expert)
	}
	change := Switch{From: c.active, To: expert, Reason: reason, Request: c.requests - c.slices}
	c.active, c.reason, c.activeSince = expert, reason, c.requests
	c.switches++
	if c.shadows != nil {
		c.shadows.sizes.rename(c.sizingExpert())
	}
	if c.config.OnSwitch != nil {
		c.config.OnSwitch(change)
	}
}

func (c *Cache) handOver(expert string) { c.replaceLive(c.newLive(expert, c.live.Len())) }

func (c *Cache) replaceLive(successor policy.Policy) {
	for r := range c.live.Residents() {
		successor.Adopt(r)
	}
	c.live = successor
}
