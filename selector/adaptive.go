package selector

import (
	"fmt"

	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
	"github.com/scion-cache/scion-proxy/policy"
)

// reviewEvery is the number of requests between looks at the shadows' costs.
const reviewEvery = 64

const (
	// standIn estimates the effect of capacity for an expert that cannot be a shadow.
	standIn = "gdsf"
	// historyExpert is the one expert that uses the shared history.
	historyExpert = "density"
)

func (c Config) runsShadows() bool { return c.Mode == Adaptive || c.WatchShadows }

// startShadows begins every shadow with the cache's own residents. Of earlier
// shadows it keeps the savings and the leader.
func (c *Cache) startShadows() {
	s := &shadows{contest: contest{objective: c.config.Objective, leader: noLeader}, leaderSince: c.requests, balance: c.balance}
	if old := c.shadows; old != nil {
		s.saved, s.leadersSaved, s.contest.leader = old.saved, old.leadersSaved, old.contest.leader
	}
	newBank := func(share float64, most, thrift int64) bank {
		return bank{
			sample:    sample{capacity: c.config.Capacity},
			allowance: min(multiply(c.config.budget(), share), most),
			thrift:    thrift,
			build:     c.newShadow,
		}
	}
	s.rivals, s.sizes = newBank(rivalsShare, rivalsCap, rivalsThrift), newBank(sizesShare, sizesCap, sizesThrift)
	for _, name := range contenders {
		s.rivals.shadows = append(s.rivals.shadows, shadow{name: name, factor: 1})
	}
	for _, factor := range []float64{halfSize: 0.5, sameSize: 1, doubleSize: 2} {
		s.sizes.shadows = append(s.sizes.shadows, shadow{name: c.sizingExpert(), factor: factor})
	}
	s.clear()
	for r := range c.live.Residents() {
		s.adopt(r)
	}
	c.shadows = s
}

func (c *Cache) sizingExpert() string {
	switch unguarded(c.live).(type) {
	case shadowExpert, *follower:
		return c.active
	}
	return standIn
}

func (c *Cache) newShadow(name string, capacity int64, rate float64) shadowExpert {
	return c.build(name, policy.Options{Capacity: capacity}, rate).(shadowExpert)
}

// watch shows a request to the shadows, and acts on what they find.
func (c *Cache) watch(v visit) {
	s := c.shadows
	s.observe(v)
	if c.requests%reviewEvery == 0 {
		s.contest.settle(reviewEvery, c.live.Len())
		if c.balance != nil {
			c.balance.settle(reviewEvery)
			s.contest.requestBytes = c.balance.requestBytes
		}
		for _, b := range s.banks() {
			if b.sparse() {
				b.clear(2 * b.sample.rate)
				for r := range c.live.Residents() {
					b.adopt(r)
				}
			}
		}
		c.review()
	}
	c.trackSample()
}

// review changes the leader if the costs and the stay rules say so.
func (c *Cache) review() {
	s := c.shadows
	// The opening expert was a guess, so the first evidence need not wait.
	if s.contest.leader != noLeader && !c.hasStayed(s.leaderSince) {
		return
	}
	winner, loser := s.contest.challenger(traffic{float64(c.live.Len()), float64(c.live.Used())})
	var reason string
	switch {
	case winner != noLeader:
		reason = fmt.Sprintf("in simulation it missed %.1f%% of %s, against %.1f%% for %s",
			100*s.contest.shownCost(winner), costName(c.config.Objective), 100*s.contest.shownCost(loser), contenders[loser])
	case s.contest.leader == noLeader && s.rivals.hasEvicted && c.requests-s.leaderSince >= uint64(c.config.Window):
		winner, reason = favourite, "the simulated caches had filled, and no other policy was clearly better"
	default:
		return
	}
	s.contest.appoint(winner)
	s.leaderSince = c.requests
	switch {
	case c.config.Mode != Adaptive:
	case contenders[winner] == c.active:
		c.reason = reason
	default:
		c.switchTo(contenders[winner], reason)
	}
}

func costName(o policy.Objective) string {
	switch {
	case o.Goal == policy.OriginTime:
		return "recent requests, weighed by the origin's time"
	case o.ByteWeight == 0:
		return "recent requests"
	case o.ByteWeight == 1:
		return "recent bytes"
	}
	return "recent requests and bytes together"
}

// leader returns the expert that the shadows have put in charge, if they have.
func (c *Cache) leader() (name string, ok bool) {
	if c.config.Mode != Adaptive || c.shadows == nil || c.shadows.contest.leader == noLeader {
		return "", false
	}
	return contenders[c.shadows.contest.leader], true
}

// canFollow reports whether expert leads, and its shadow sees every key.
func (c *Cache) canFollow(expert string) bool {
	leader, ok := c.leader()
	return ok && leader == expert && c.shadows.rivals.sample.rate == 1
}

// trackSample moves the residents between a follower and a real expert when
// the shadows start or stop sampling.
func (c *Cache) trackSample() {
	f, following := c.live.(*follower)
	if following && f != c.shadows.rivals.follower || !following && c.canFollow(c.active) {
		c.handOver(c.active)
	}
}

// newLive returns an empty policy that evicts as expert would, with room for
// so many residents.
func (c *Cache) newLive(expert string, residents int) policy.Policy {
	if c.shadows != nil {
		rivals := &c.shadows.rivals
		rivals.follower = nil
		if c.canFollow(expert) {
			rivals.followed = c.shadows.contest.leader
			rivals.follower = newFollower(c.config.Capacity, rivals.shadows[rivals.followed].expert)
			rivals.follower.Reserve(residents)
			return rivals.follower
		}
	}
	return c.build(expert, policy.Options{Capacity: c.config.Capacity, Residents: residents}, 1)
}

// build returns an empty expert that shares the cache's history. Its own memory
// of evicted objects is scaled to the rate at which it sees keys, so that a
// shadow remembers as far back as it would if it were live.
func (c *Cache) build(name string, options policy.Options, rate float64) policy.Policy {
	options.Objective, options.Seed = c.config.Objective, c.config.Seed
	if c.times != nil {
		options.Weights = c.times
	}
	expert, err := policy.New(name, options)
	if err != nil {
		panic("selector: resolve let an unusable expert through: " + err.Error())
	}
	if borrower, ok := expert.(reuse.Borrower); ok {
		memory := multiply(reuse.CountsShare(c.config.budget()), rate)
		lent := reuse.Memory{History: c.sharedHistory, Bytes: memory}
		if c.balance != nil {
			lent.RequestBytes = &c.balance.requestBytes
		}
		borrower.Borrow(lent)
	}
	if !c.config.guards(name) {
		return expert
	}
	return newGuard(expert, options.Capacity, c.mustHold)
}

// sharedHistory starts the history when an expert first asks for it.
func (c *Cache) sharedHistory() *reuse.History {
	if c.history == nil {
		c.history = reuse.NewHistory(reuse.HistoryShare(c.config.budget()))
		if c.live != nil {
			for r := range c.live.Residents() {
				c.history.Restore(r.Key, r.Size, r.Hits)
			}
		}
	}
	return c.history
}
