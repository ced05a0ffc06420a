package rig

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/google/renameio/v2"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

func (r *Rig) startProxy(name, dir, addr, adminAddr string, spec Spec) (*Process, error) {
	args := []string{
		"--origin", spec.Origin.URL(), "--listen", addr, "--admin-listen", adminAddr,
		"--capacity", strconv.FormatInt(spec.Capacity, 10),
	}
	if spec.Disk > 0 {
		args = append(args, "--disk", spec.Folder, "--disk-capacity", strconv.FormatInt(spec.Disk, 10))
	}
	args = append(append(args, spec.Flags...), strings.Fields(r.proxyFlags)...)
	env := spec.Env
	if r.profileDir != "" {
		env = append([]string{"SCION_ADMIN_PPROF=true"}, env...)
	}
	if spec.TLS {
		env = append([]string{"SCION_TLS_CERT=" + filepath.Join(dir, certFile), "SCION_TLS_KEY=" + filepath.Join(dir, keyFile)}, env...)
	}
	return r.start(name, dir, spec.Cores, env, cmp.Or(spec.Binary, r.proxyBinary), args...)
}

// Admin is the admin listener of a scion-proxy.
type Admin struct {
	url        string
	profileDir string
}

// Get returns the body of a successful GET.
func (a *Admin) Get(ctx context.Context, path string) ([]byte, error) {
	return a.send(ctx, http.MethodGet, path, "")
}

// Post sends JSON and returns the body of a successful answer.
func (a *Admin) Post(ctx context.Context, path, json string) ([]byte, error) {
	return a.send(ctx, http.MethodPost, path, json)
}

func (a *Admin) send(ctx context.Context, method, path, json string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, a.url+path, strings.NewReader(json))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s %s: %s: %s", method, path, response.Status, bytes.TrimSpace(body))
	}
	return body, err
}

func (a *Admin) ready(ctx context.Context) bool {
	_, err := a.Get(ctx, "/readyz")
	return err == nil
}

// Metrics are the figures of /metrics that the benchmarks use.
type Metrics struct {
	Requests, LaneRequests, DroppedEvents, Switches float64
	Bytes, Objects, Evictions                       float64
	DiskObjects, DiskHits, DiskWritten              float64
	CollectorSeconds, Collections                   float64
}

// Metrics scrapes the proxy.
func (a *Admin) Metrics(ctx context.Context) (Metrics, error) {
	text, err := a.Get(ctx, "/metrics")
	if err != nil {
		return Metrics{}, err
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	if err != nil {
		return Metrics{}, err
	}
	sum := func(name string) (total float64) {
		for _, m := range families[name].GetMetric() {
			total += m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetSummary().GetSampleCount())
		}
		return total
	}
	required := func(name string) float64 {
		if families[name] == nil {
			err = fmt.Errorf("/metrics has no %s", name)
		}
		return sum(name)
	}
	metrics := Metrics{
		Requests:         required("scion_requests_total"),
		LaneRequests:     required("scion_lane_requests_total"),
		DroppedEvents:    required("scion_policy_events_dropped_total"),
		Switches:         sum("scion_policy_switches_total"), // absent until the first
		Bytes:            required("scion_cache_bytes"),
		Objects:          required("scion_cache_objects"),
		Evictions:        required("scion_evictions_total"),
		DiskObjects:      sum("scion_disk_objects"),
		DiskHits:         sum("scion_disk_hits_total"),
		DiskWritten:      sum("scion_disk_written_bytes_total"),
		CollectorSeconds: required("go_cpu_classes_gc_total_cpu_seconds_total"),
		Collections:      required("go_gc_duration_seconds"),
	}
	return metrics, err
}

const profileDuration = 4 * time.Second

// Profile saves a CPU profile of scion-proxy, if -profile was given. It calls
// load as often as the profile takes, and drops its figures: profiling costs time.
func Profile[Figures any](ctx context.Context, c *Cache, name string, load func() (Figures, error)) error {
	if c.Admin == nil || c.Admin.profileDir == "" {
		return nil
	}
	saved := make(chan error, 1)
	began := time.Now()
	go func() { saved <- c.Admin.saveProfile(ctx, name+"-"+c.Name) }()
	for time.Since(began) < profileDuration {
		if _, err := load(); err != nil {
			return err
		}
	}
	return <-saved
}

func (a *Admin) saveProfile(ctx context.Context, name string) error {
	profile, err := a.Get(ctx, fmt.Sprintf("/debug/pprof/profile?seconds=%d", profileDuration/time.Second))
	if err != nil {
		return err
	}
	if err := os.MkdirAll(a.profileDir, 0o755); err != nil {
		return err
	}
	path := filepath.Join(a.profileDir, name+".pprof")
	Logf("saving %s", path)
	return renameio.WriteFile(path, profile, 0o644)
}
