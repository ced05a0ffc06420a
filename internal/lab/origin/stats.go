package origin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

const maxStatsSize = 64 << 10

// Stats counts the requests for objects and the body bytes sent for them.
type Stats struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
}

// Since returns what was added after an earlier reading.
func (s Stats) Since(earlier Stats) Stats {
	return Stats{Requests: s.Requests - earlier.Requests, Bytes: s.Bytes - earlier.Bytes}
}

// FetchStats reads the counters of the origin at baseURL.
func FetchStats(ctx context.Context, client *http.Client, baseURL string) (Stats, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(baseURL, "/")+"/stats", nil)
	if err != nil {
		return Stats{}, err
	}
	response, err := client.Do(request)
	if err != nil {
		return Stats{}, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return Stats{}, fmt.Errorf("/stats answered with status %d", response.StatusCode)
	}
	stats := Stats{Requests: -1, Bytes: -1} // a missing field must not read as zero
	err = json.NewDecoder(io.LimitReader(response.Body, maxStatsSize)).Decode(&stats)
	if err != nil || stats.Requests < 0 || stats.Bytes < 0 {
		return Stats{}, fmt.Errorf(`/stats did not answer with {"requests": N, "bytes": N}`)
	}
	return stats, nil
}
