package selector

import (
	"cmp"
	"math"

	"github.com/scion-cache/scion-proxy/policy"
)

// contenders are the experts that run as shadows. Adding the others costs time
// on every request and has not lowered the regret.
var contenders = [...]string{favourite: "density", baseline: "lru", "gdsf-memory"}

const (
	// favourite indexes the contender that is most often the best. It takes
	// the lead unless the first evidence is against it.
	favourite = 0
	// baseline indexes LRU, which savings are measured against.
	baseline = 1
	noLeader = -1
)

const (
	// Costs fade by half in this many requests for each resident, or the floor.
	halfLifePerResident = 8
	minHalfLife         = 20_000
	// margin is the least lead that counts, as a miss ratio.
	margin = 0.002
)

// proof is what a challenger must show besides the margin.
type proof struct {
	// standardErrors keeps chance from causing a switch.
	standardErrors float64
	// payback is what it must have saved since it drew ahead, as a share of
	// the cost of fetching every resident. A new leader owes its lead to
	// objects that the cache lacks, and the old one's are lost in getting them,
	// so following a passing lead does worse than either.
	payback float64
}

var (
	proofToUpset  = proof{standardErrors: 3, payback: 0.4}
	proofToReturn = proof{standardErrors: 2, payback: 0.05}
	proofToOpen   = proof{standardErrors: 1}
)

// contest keeps each contender's recent cost, and says which should lead.
type contest struct {
	objective policy.Objective
	leader    int
	// requestBytes, unless zero, is how many bytes weigh as much as a request, in
	// place of the mean request's.
	requestBytes float64

	// total, missed and variance fade. variance[i][j] sums the squares of what
	// i missed and j did not.
	total    traffic
	missed   [len(contenders)]traffic
	variance [len(contenders)][len(contenders)]traffic
	// gain is what each has saved against the holder since it last drew level.
	gain [len(contenders)]traffic
}

// holder returns the contender that challengers must beat.
func (c *contest) holder() int {
	if c.leader == noLeader {
		return favourite
	}
	return c.leader
}

func (c *contest) appoint(leader int) {
	c.leader = leader
	clear(c.gain[:])
}

// record counts a sampled request that stands for weight requests.
func (c *contest) record(request traffic, missed outcome, weight float64) {
	for i := range contenders {
		c.missed[i].add(request, weight*missed.of(i))
	}
	if all := outcome(1<<len(contenders) - 1); missed == 0 || missed == all {
		return
	}
	square := traffic{request.requests * request.requests * weight * weight, request.bytes * request.bytes * weight * weight}
	for i := range contenders {
		c.gain[i].add(request, weight*(missed.of(c.holder())-missed.of(i)))
		for j := range contenders {
			c.variance[i][j].add(square, missed.of(i)*(1-missed.of(j)))
		}
	}
}

// settle ages the costs by so many requests, and forgives those who are behind.
func (c *contest) settle(requests, residents int) {
	kept := math.Exp2(-float64(requests) / max(halfLifePerResident*float64(residents), minHalfLife))
	c.total.fade(kept)
	for i := range contenders {
		c.missed[i].fade(kept)
		for j := range contenders {
			c.variance[i][j].fade(kept * kept)
		}
		if c.weigh(c.gain[i]) < 0 {
			c.gain[i] = traffic{}
		}
	}
}

func (t *traffic) fade(kept float64) {
	// Arithmetic on numbers that have faded to the edge of their range is slow.
	const negligible = 1e-30
	t.requests, t.bytes = t.requests*kept, t.bytes*kept
	if t.requests < negligible {
		t.requests = 0
	}
	if t.bytes < negligible {
		t.bytes = 0
	}
}

// weigh returns the objective's value if t were missed of the recent traffic.
func (c *contest) weigh(t traffic) float64 {
	allBytes := cmp.Or(c.requestBytes*c.total.requests, c.total.bytes)
	return c.objective.Cost(ratio(t.requests, c.total.requests), ratio(t.bytes, allBytes))
}

func (c *contest) cost(i int) float64 { return c.weigh(c.missed[i]) }

// shownCost is cost for a reader. An estimate from a sample can exceed 1.
func (c *contest) shownCost(i int) float64 { return min(c.cost(i), 1) }

// beats reports whether contender i is clearly ahead of j, in a cache that holds held.
func (c *contest) beats(i, j int, needed proof, held traffic) bool {
	lead := c.cost(j) - c.cost(i)
	if lead <= margin || c.weigh(c.gain[i]) < needed.payback*c.weigh(held) {
		return false
	}
	variance := c.variance[i][j]
	variance.add(c.variance[j][i], 1)
	return lead >= needed.standardErrors*c.weigh(traffic{math.Sqrt(variance.requests), math.Sqrt(variance.bytes)})
}

// challenger returns the contender that should take the lead, or noLeader if
// nothing should change, and one that it beats.
func (c *contest) challenger(held traffic) (winner, loser int) {
	winner = noLeader
	for i := range contenders {
		needed := proofToUpset
		if i == favourite {
			needed = proofToReturn
		}
		if c.beats(i, c.holder(), needed, held) && (winner == noLeader || c.cost(i) < c.cost(winner)) {
			winner = i
		}
	}
	if winner == noLeader && c.leader == noLeader {
		for i := range contenders {
			if c.beats(favourite, i, proofToOpen, held) {
				return favourite, i
			}
		}
	}
	return winner, c.holder()
}

func ratio(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return part / whole
}
