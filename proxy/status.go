package proxy

import (
	"time"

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
	// Protocols counts requests by their version of HTTP, such as "HTTP/2.0".
	Protocols map[string]uint64 `json:"protocols"`
	// MissReasons holds every reason, also those never seen.
	MissReasons map[string]uint64 `json:"miss_reasons"`
	// MissReasonBytes are the body bytes sent for those requests.
	MissReasonBytes map[string]uint64 `json:"miss_reason_bytes"`
	LaneRequests    uint64            `json:"lane_requests"`
	OriginRequests  uint64            `json:"origin_requests"`
	OriginBytes     uint64            `json:"origin_bytes"`

	// Disk is nil without one.
	Disk *DiskStatus `json:"disk,omitempty"`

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
	totals := p.service.Counters.Totals()
	s := Status{
		CapacityBytes: counts.Capacity, Bytes: counts.Bytes, BodyBytes: counts.BodyBytes, Objects: counts.Responses,
		BytesInFlight: counts.InFlight, Connections: p.connections.Load(), Waiters: p.service.Fetcher.Waiting(),
		Evictions: counts.Evictions, Expired: counts.Expired, Purged: counts.Purged, EventsDropped: counts.Dropped,
		Requests: totals.Requests, ResponseBytes: totals.Bytes, Responses: totals.Responses, Protocols: totals.Protocols,
		MissReasons: totals.Reasons, MissReasonBytes: totals.ReasonBytes, LaneRequests: totals.LaneHits,
		OriginRequests: p.originRequests.Load(), OriginBytes: p.originBytes.Load(), Selector: selection, Disk: p.diskStatus(),
	}
	for _, o := range p.settings.Load().origins {
		for _, h := range o.client.Health() {
			s.Origins = append(s.Origins, OriginAddress{Name: o.name, Address: h.Address, Healthy: h.Healthy})
		}
	}
	s.Switches, _ = p.switches.read()
	return s
}
