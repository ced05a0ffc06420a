package selector

import "maps"

// Status is what a Cache can tell an operator. It shares no memory with the Cache.
type Status struct {
	Mode      Mode   `json:"mode"`
	Objective string `json:"objective"`
	// Active is the expert in charge, and Reason says why.
	Active string `json:"active"`
	Reason string `json:"reason"`

	// Window is the number of requests in a window; Windows counts those that have ended.
	Window   int    `json:"window"`
	Windows  uint64 `json:"windows"`
	Requests uint64 `json:"requests"`
	Switches uint64 `json:"switch_count"`

	// Fingerprint holds the last window's features by name.
	Fingerprint map[string]float64 `json:"fingerprint,omitempty"`

	// Probabilities, Confidence and Fallback are those of the last Decision.
	Probabilities map[string]float64 `json:"probabilities,omitempty"`
	Confidence    float64            `json:"confidence,omitempty"`
	Fallback      Fallback           `json:"fallback,omitempty"`
	// Fallbacks counts the windows that fell back. It is nil without a model.
	Fallbacks map[Fallback]uint64 `json:"fallbacks,omitempty"`

	// SavedOriginSeconds sums, over the hits, the time that the origin would have
	// taken to begin its answers. It is counted only under the objective "time".
	SavedOriginSeconds float64 `json:"saved_origin_seconds,omitempty"`

	// Measurements is nil unless shadows run.
	*Measurements
}

// Measurements are what the shadows have found since they started. Hit ratios
// cover all requests, those too large to store included.
type Measurements struct {
	Shadows []Shadow `json:"shadows"`
	// Leader is the shadow that Adaptive follows, or would. It is empty until
	// there is evidence.
	Leader string `json:"leader,omitempty"`

	// SavedRequests and SavedBytes are the origin traffic that the cache has
	// saved against LRU. They are negative if LRU would have done better.
	SavedRequests int64 `json:"saved_requests"`
	SavedBytes    int64 `json:"saved_bytes"`
	// AdaptiveSavedRequests and AdaptiveSavedBytes are the same for the
	// leaders in turn: what Adaptive saves, or would.
	AdaptiveSavedRequests int64 `json:"adaptive_saved_requests"`
	AdaptiveSavedBytes    int64 `json:"adaptive_saved_bytes"`

	// HitRatio is the cache's own. HitRatioHalf and HitRatioDouble estimate it,
	// over the same requests, at half and at twice the capacity.
	HitRatio       float64 `json:"hit_ratio"`
	HitRatioHalf   float64 `json:"estimated_hit_ratio_half"`
	HitRatioDouble float64 `json:"estimated_hit_ratio_double"`

	// SampleRate is the share of keys that the shadows see.
	SampleRate float64 `json:"sample_rate"`
	// Budget is the bound on the memory of shadows and histories, in bytes.
	Budget int64 `json:"shadow_budget_bytes"`
}

// Shadow is how one expert would have done.
type Shadow struct {
	Policy       string  `json:"policy"`
	HitRatio     float64 `json:"hit_ratio"`
	ByteHitRatio float64 `json:"byte_hit_ratio"`
	// RecentCost is the objective over recent requests; the lowest leads.
	RecentCost float64 `json:"recent_cost"`
}

// Status reports on the cache, in time that does not depend on its size.
func (c *Cache) Status() Status {
	status := Status{
		Mode:      c.config.Mode,
		Objective: c.config.Objective.String(),
		Active:    c.active,
		Reason:    c.reason,
		Window:    c.config.Window,
		Windows:   c.windows,
		Requests:  c.requests - c.slices,
		Switches:  c.switches,

		SavedOriginSeconds: c.savedSeconds,
	}
	if c.last != nil {
		status.Fingerprint = make(map[string]float64, NumFeatures)
		features := c.last.Fingerprint.Features()
		for i, name := range FeatureNames() {
			status.Fingerprint[name] = features[i]
		}
	}
	if c.config.Model != nil {
		status.Fallbacks = maps.Clone(c.fallbacks)
		if c.last != nil {
			status.Probabilities = maps.Clone(c.last.Probabilities)
			status.Confidence, status.Fallback = c.last.Confidence, c.last.Fallback
		}
	}
	if c.shadows != nil {
		status.Measurements = c.shadows.measurements(c.config.ShadowBudget)
	}
	return status
}
