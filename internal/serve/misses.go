package serve

import (
	"hash/maphash"
	"net/http"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// missSlots is how many misses can be remembered. A later one may take a slot at any time.
const missSlots = 1 << 13

var missSeed = maphash.MakeSeed()

// PastMiss is what became of a GET or HEAD that was no hit.
type PastMiss struct {
	// At is the cache's time, in Unix nanoseconds.
	At int64
	// Rule is the name of the one that matched, if it has any.
	Rule   string
	Status uint16
	// Reason is the one that the access log gives.
	Reason httpcache.Reason
	// Stored says that the response was on its way into the cache.
	Stored, Head bool
}

// Misses remembers the latest miss of some URLs, so that an operator can ask
// why it happened without a further request to the origin.
type Misses struct {
	slots [missSlots]missSlot
}

type missSlot struct {
	mu   sync.Mutex
	hash uint64
	miss PastMiss
}

// note remembers a request whose answer is about to be sent.
func (m *Misses) note(x *exchange) {
	r, o := &x.request, &x.outcome
	staleHit := o.result == Stale && o.forward == httpcache.None
	if staleHit || r.decision.Route == nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return
	}
	miss := PastMiss{
		At: x.now.UnixNano(), Rule: r.decision.Rule.Name, Status: uint16(x.response.status),
		Reason: o.reason(), Stored: o.stored, Head: r.Method == http.MethodHead,
	}
	for _, host := range [...]string{r.client.Host, ""} {
		slot, hash := m.find(host, r.decision.Target)
		slot.mu.Lock()
		// What a GET met with says more than that a HEAD is passed.
		if !miss.Head || slot.hash != hash || slot.miss.Head || slot.miss.Stored {
			slot.hash, slot.miss = hash, miss
		}
		slot.mu.Unlock()
	}
}

// Latest returns the last miss for a target as keys have it. An empty host means any.
func (m *Misses) Latest(host, target string) (miss PastMiss, known bool) {
	slot, hash := m.find(host, target)
	slot.mu.Lock()
	defer slot.mu.Unlock()
	return slot.miss, slot.hash == hash
}

func (m *Misses) find(host, target string) (*missSlot, uint64) {
	hash := maphash.Comparable(missSeed, [2]string{host, target})
	return &m.slots[hash%missSlots], hash
}

// Ago is how long before now the miss was.
func (m PastMiss) Ago(now time.Time) time.Duration { return now.Sub(time.Unix(0, m.At)) }
