package selector

import "github.com/scion-cache/scion-proxy/internal/evict/container"

const (
	// An object is large above this many times the mean resident, or from this
	// share of the capacity.
	largeTimesMean = 32
	largeShare     = 1.0 / 16
	// maxTracked is the number of large objects whose requests are remembered.
	maxTracked = 1024

	// An object is popular if between its last popularRequests there were, on
	// average, at most popularGap requests, and they asked for at most
	// popularGapSizes times its size and popularGapShare of the capacity. The
	// bounds on bytes keep the rule out of traffic in which large objects are
	// common, where the experts do better.
	popularRequests = 6
	popularGap      = 500
	popularGapSizes = 2
	popularGapShare = 0.4
	// Two requests are enough while the cache is cold: while the other objects
	// hit on less than coldHitRatio of about the last hitRatioSpan requests.
	coldRequests = 2
	coldHitRatio = 0.02
	hitRatioSpan = 2000
	// A resident is allowed gaps this many times as long, so that one near the
	// line is not dropped and fetched over and over.
	residentSlack = 1.5
	// rounding absorbs the error in sums of shares.
	rounding = 1e-6
)

// popularity remembers when the latest large objects were requested.
type popularity struct {
	objects container.Table[requestLog]
	order   container.List
	now     moment
	// hitRatio is the recent one of the objects that are not large.
	hitRatio float64
}

// moment is a time, told by two clocks.
type moment struct {
	requests float64
	// bytes sums the requests' sizes, as shares of the capacity.
	bytes float64
}

// requestLog holds an object's latest requests, the latest first. The Hits of
// its node say how many there have been.
type requestLog [popularRequests]moment

func newPopularity() *popularity {
	return &popularity{objects: container.NewTable[requestLog]()}
}

// note records a request for an object that takes the given share of the capacity.
func (p *popularity) note(key uint64, share float64, large, hit bool) {
	p.now.requests++
	p.now.bytes += share
	if !large {
		p.noteSmall(hit)
		return
	}
	log := &p.objects.Touch(p.track(key)).Value
	copy(log[1:], log[:])
	log[0] = p.now
	// An object's own bytes are no part of the gaps between its requests.
	for i := 1; i < len(log); i++ {
		log[i].bytes += share
	}
}

func (p *popularity) noteSmall(hit bool) {
	// The least value is not 0 because arithmetic on numbers that have faded to nothing is slow.
	outcome := 1e-9
	if hit {
		outcome = 1
	}
	p.hitRatio += (outcome - p.hitRatio) / min(p.now.requests, hitRatioSpan)
}

// track makes key the newest of the tracked objects.
func (p *popularity) track(key uint64) container.ID {
	id := p.objects.Find(key)
	if id != container.None {
		p.objects.Move(&p.order, &p.order, id)
		return id
	}
	if p.objects.Len() == maxTracked {
		p.objects.Drop(&p.order, p.order.Oldest())
	}
	id = p.objects.Insert(key, 1)
	p.objects.Push(&p.order, id)
	return id
}

func (p *popularity) isPopular(o candidate) bool {
	id := p.objects.Find(o.key)
	if id == container.None {
		return false
	}
	n := p.objects.At(id)
	logged := min(n.Hits, popularRequests)
	if logged < coldRequests || logged < popularRequests && p.hitRatio >= coldHitRatio {
		return false
	}
	first := n.Value[logged-1]
	gaps := float64(logged - 1)
	if o.resident {
		gaps *= residentSlack
	}
	// What is requested in a gap must also fit beside the object.
	gapShare := min(popularGapSizes*o.share, popularGapShare, 1-o.share) + rounding
	return p.now.requests-first.requests <= gaps*popularGap && p.now.bytes-first.bytes <= gaps*gapShare
}

// notePopularity records a request, unless its object cannot be stored.
func (c *Cache) notePopularity(r Request, hit bool) {
	if r.charge() > c.config.Capacity || c.config.tooLarge(r) {
		return
	}
	size := float64(r.charge())
	share := size / float64(c.config.Capacity)
	large := share >= largeShare || size*float64(c.live.Len()) > largeTimesMean*float64(c.live.Used())
	c.popularity.note(r.Key, share, large, hit)
}
