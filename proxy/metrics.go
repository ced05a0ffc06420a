package proxy

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// emit reports one sample of a metric.
type emit func(value float64, labels ...string)

// metric is a family of samples, all read from one Status.
type metric struct {
	desc    *prometheus.Desc
	kind    prometheus.ValueType
	samples func(*Status, emit)
}

func counter(name, help string, samples func(*Status, emit), labels ...string) metric {
	return metric{prometheus.NewDesc(name, help, labels, nil), prometheus.CounterValue, samples}
}

func gauge(name, help string, samples func(*Status, emit), labels ...string) metric {
	return metric{prometheus.NewDesc(name, help, labels, nil), prometheus.GaugeValue, samples}
}

func each[K ~string, V uint64 | float64](values map[K]V, e emit) {
	for label, value := range values {
		e(float64(value), string(label))
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// measured emits only while shadows run.
func measured(samples func(*selector.Measurements, emit)) func(*Status, emit) {
	return func(s *Status, e emit) {
		if m := s.Selector.Measurements; m != nil {
			samples(m, e)
		}
	}
}

func trafficMetrics() []metric {
	return []metric{
		counter("scion_requests_total", "Requests, by result.", func(s *Status, e emit) { each(s.Requests, e) }, "result"),
		counter("scion_response_bytes_total", "Body bytes sent to clients, by result.", func(s *Status, e emit) { each(s.ResponseBytes, e) }, "result"),
		counter("scion_responses_total", "Responses sent to clients, by the class of their status.", func(s *Status, e emit) { each(s.Responses, e) }, "class"),
		counter("scion_protocol_requests_total", "Requests, by their version of HTTP.", func(s *Status, e emit) { each(s.Protocols, e) }, "protocol"),
		counter("scion_miss_reasons_total", "Requests that were neither hits nor collapsed, by reason.", func(s *Status, e emit) { each(s.MissReasons, e) }, "reason"),
		counter("scion_miss_reason_bytes_total", "Body bytes sent for those requests, by reason.", func(s *Status, e emit) { each(s.MissReasonBytes, e) }, "reason"),
		counter("scion_lane_requests_total", "Hits answered without net/http.", func(s *Status, e emit) { e(float64(s.LaneRequests)) }),
		counter("scion_origin_requests_total", "Requests sent to origins.", func(s *Status, e emit) { e(float64(s.OriginRequests)) }),
		counter("scion_origin_bytes_total", "Body bytes received from origins.", func(s *Status, e emit) { e(float64(s.OriginBytes)) }),
		gauge("scion_connections", "Open client connections.", func(s *Status, e emit) { e(float64(s.Connections)) }),
		gauge("scion_origin_up", "1 while an origin's address is in use.", func(s *Status, e emit) {
			for _, o := range s.Origins {
				e(oneIf(o.Healthy), o.Name, o.Address)
			}
		}, "origin", "address"),
	}
}

func storeMetrics() []metric {
	return []metric{
		gauge("scion_cache_bytes", "Bytes charged to entries: bodies, headers, keys and bookkeeping.", func(s *Status, e emit) { e(float64(s.Bytes)) }),
		gauge("scion_cache_capacity_bytes", "The configured capacity.", func(s *Status, e emit) { e(float64(s.CapacityBytes)) }),
		gauge("scion_cache_objects", "Stored entries.", func(s *Status, e emit) { e(float64(s.Objects)) }),
		gauge("scion_bytes_in_flight", "Bytes of fills, and of evicted bodies still being read.", func(s *Status, e emit) { e(float64(s.BytesInFlight)) }),
		counter("scion_evictions_total", "Entries evicted by the policy.", func(s *Status, e emit) { e(float64(s.Evictions)) }),
		counter("scion_expired_total", "Entries reclaimed because they could no longer be used.", func(s *Status, e emit) { e(float64(s.Expired)) }),
		counter("scion_purged_total", "Entries purged or invalidated.", func(s *Status, e emit) { e(float64(s.Purged)) }),
		counter("scion_policy_events_dropped_total", "Hits that the policy never heard of.", func(s *Status, e emit) { e(float64(s.EventsDropped)) }),
	}
}

func selectorMetrics(switches *switchLog) []metric {
	return []metric{
		gauge("scion_policy_active", "1 for the expert in charge.", func(s *Status, e emit) {
			for _, name := range policy.Names() {
				e(oneIf(name == s.Selector.Active), name)
			}
		}, "policy"),
		counter("scion_policy_switches_total", "Changes of expert.", func(_ *Status, e emit) {
			_, counts := switches.read()
			for pair, n := range counts {
				e(float64(n), pair.from, pair.to)
			}
		}, "from", "to"),
		gauge("scion_fingerprint", "The last window's features; 0 until a window has ended.", func(s *Status, e emit) {
			for _, name := range selector.FeatureNames() {
				e(s.Selector.Fingerprint[name], name)
			}
		}, "feature"),
		gauge("scion_selector_probability", "The model's belief in each expert.", func(s *Status, e emit) { each(s.Selector.Probabilities, e) }, "policy"),
		gauge("scion_selector_confidence", "The model's highest probability.", func(s *Status, e emit) {
			if s.Selector.Fallbacks != nil {
				e(s.Selector.Confidence)
			}
		}),
		counter("scion_selector_fallbacks_total", "Windows in which the model's choice was set aside.", func(s *Status, e emit) { each(s.Selector.Fallbacks, e) }, "reason"),
	}
}

func shadowMetrics() []metric {
	return []metric{
		gauge("scion_shadow_hit_ratio", "The hit ratio that each expert would have had.", measured(func(m *selector.Measurements, e emit) {
			for _, shadow := range m.Shadows {
				e(shadow.HitRatio, shadow.Policy)
			}
		}), "policy"),
		gauge("scion_shadow_byte_hit_ratio", "The byte hit ratio that each expert would have had.", measured(func(m *selector.Measurements, e emit) {
			for _, shadow := range m.Shadows {
				e(shadow.ByteHitRatio, shadow.Policy)
			}
		}), "policy"),
		gauge("scion_saved_origin_requests", "Origin requests saved against LRU.", measured(func(m *selector.Measurements, e emit) { e(float64(m.SavedRequests)) })),
		gauge("scion_saved_origin_bytes", "Origin bytes saved against LRU.", measured(func(m *selector.Measurements, e emit) { e(float64(m.SavedBytes)) })),
		gauge("scion_adaptive_saved_origin_requests", "Origin requests that the adaptive selector saves against LRU, or would.",
			measured(func(m *selector.Measurements, e emit) { e(float64(m.AdaptiveSavedRequests)) })),
		gauge("scion_adaptive_saved_origin_bytes", "Origin bytes that the adaptive selector saves against LRU, or would.",
			measured(func(m *selector.Measurements, e emit) { e(float64(m.AdaptiveSavedBytes)) })),
		gauge("scion_estimated_hit_ratio", "The hit ratio at other capacities.", measured(func(m *selector.Measurements, e emit) {
			e(m.HitRatioHalf, "half")
			e(m.HitRatioDouble, "double")
		}), "capacity"),
	}
}

type collector struct {
	proxy    *Proxy
	metrics  []metric
	duration *prometheus.Desc
}

// Collector returns the proxy's metrics, for a Prometheus registry.
func (p *Proxy) Collector() prometheus.Collector {
	return &collector{
		proxy:    p,
		metrics:  slices.Concat(trafficMetrics(), storeMetrics(), diskMetrics(), selectorMetrics(p.switches), shadowMetrics()),
		duration: prometheus.NewDesc("scion_request_duration_seconds", "Time from a request's headers to the end of its response.", nil, nil),
	}
}

func (c *collector) Describe(descs chan<- *prometheus.Desc) {
	descs <- c.duration
	for _, m := range c.metrics {
		descs <- m.desc
	}
}

func (c *collector) Collect(samples chan<- prometheus.Metric) {
	status := c.proxy.Status()
	for _, m := range c.metrics {
		m.samples(&status, func(value float64, labels ...string) {
			samples <- prometheus.MustNewConstMetric(m.desc, m.kind, value, labels...)
		})
	}
	count, seconds, buckets := c.proxy.service.Counters.Durations()
	samples <- prometheus.MustNewConstHistogram(c.duration, count, seconds, buckets)
}
