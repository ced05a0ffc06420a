package proxy

import (
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/selector"
)

// Status is the state of a Proxy. Counts run from its start.
type Status struct {
	CapacityBytes int64 `json:"capacity_bytes"`
	// Bytes is what entries are charged, and BodyBytes the part that is bodies.
	Bytes         int64 `json:"bytes"`
	BodyBytes     int64 `json:"body_bytes"`
	Objects       int   `json:"objects"`
	BytesInFlight int64 `json:"bytes_in_flight"`
	Connections   int64 `json:"connections"`
	// Waiters counts the requests that now wait for the response of a fetch,
	// those that began one included.
	Waiters int64 `json:"waiters"`

	Evictions uint64 `json:"evictions"`
	Expired   uint64 `json:"expired"`
	Purged    uint64 `json:"purged"`
	// EventsDropped counts the hits that the policy never heard of.
	EventsDropped uint64 `json:"events_dropped"`

	// Requests and ResponseBytes are by result: hit, miss, collapsed, stale,
	// revalidated, pass and error.
	Requests      map[string]uint64 `json:"requests"`
	ResponseBytes map[string]uint64 `json:"response_bytes"`
	// Responses are by the class of their status: 1xx to 5xx.
	Responses map[string]uint64 `json:"responses"`
	// MissReasons holds every reason, also those never seen.
	MissReasons map[string]uint64 `json:"miss_reasons"`
	// MissReasonBytes are the body bytes sent for those requests.
	MissReasonBytes map[string]uint64 `json:"miss_reason_bytes"`
	LaneRequests    uint64            `json:"lane_requests"`
	OriginRequests  uint64            `json:"origin_requests"`
	OriginBytes     uint64            `json:"origin_bytes"`

	Selector selector.Status `json:"selector"`
	// Switches holds the latest hundred, oldest first.
	Switches []Switch        `json:"switches"`
	Origins  []OriginAddress `json:"origins"`
}

// Switch is a change of eviction policy.
type Switch struct {
	Time   time.Time `json:"time"`
	From   string    `json:"from"`
	To     string    `json:"to"`
	Reason string    `json:"reason"`
}

// OriginAddress is the health of one address of an origin.
type OriginAddress struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Healthy bool   `json:"healthy"`
}

// Status reports on the proxy, in time that does not depend on the cache's size.
func (p *Proxy) Status() Status {
	counts, selection := p.store.Status()
	t := &p.tally
	s := Status{
		CapacityBytes: counts.Capacity, Bytes: counts.Bytes, BodyBytes: counts.BodyBytes, Objects: counts.Objects,
		BytesInFlight: counts.InFlight, Connections: t.connections.Load(), Waiters: p.flights.waiters.Load(),
		Evictions: counts.Evictions, Expired: counts.Expired, Purged: counts.Purged, EventsDropped: counts.Dropped,
		Requests: make(map[string]uint64), ResponseBytes: make(map[string]uint64),
		Responses: make(map[string]uint64), MissReasons: make(map[string]uint64), MissReasonBytes: make(map[string]uint64),
		OriginRequests: t.originRequests.Load(), OriginBytes: t.originBytes.Load(), Selector: selection,
	}
	for i := range t.stripes {
		stripe := &t.stripes[i]
		s.LaneRequests += stripe.lane.Load()
		for r, name := range resultNames {
			for class, className := range classNames {
				n := stripe.requests[r][class].Load()
				if s.Requests[name] += n; className != "" {
					s.Responses[className] += n
				}
			}
			s.ResponseBytes[name] += stripe.bytes[r].Load()
		}
	}
	for reason := httpcache.None + 1; reason < httpcache.Reasons; reason++ {
		s.MissReasons[reason.String()] = t.reasons[reason].Load()
		s.MissReasonBytes[reason.String()] = t.reasonBytes[reason].Load()
	}
	for _, o := range p.settings.Load().origins {
		for _, h := range o.client.Health() {
			s.Origins = append(s.Origins, OriginAddress{Name: o.name, Address: h.Address, Healthy: h.Healthy})
		}
	}
	p.switches.mu.Lock()
	defer p.switches.mu.Unlock()
	s.Switches = append([]Switch{}, p.switches.latest...)
	return s
}
