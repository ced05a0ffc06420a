package daemon

import (
	"regexp"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

// runtimeMetrics are those beyond the Go collector's defaults that give the
// garbage collector's share of the CPU, and the heap that it cannot free.
var runtimeMetrics = regexp.MustCompile(`^/cpu/classes/(gc/total|gc/mark/idle|idle|total):cpu-seconds$|^/gc/heap/live:bytes$`)

// metrics are the daemon's own, in one registry with the proxy's.
type metrics struct {
	registry       *prometheus.Registry
	reloadsOK      prometheus.Counter
	reloadsBad     prometheus.Counter
	lastReloadOK   prometheus.Gauge
	upgradesFailed prometheus.Counter
}

func newMetrics(p *proxy.Proxy, certs *certificates) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		p.Collector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collectors.NewGoCollector(collectors.WithGoCollectorRuntimeMetrics(collectors.GoRuntimeMetricsRule{Matcher: runtimeMetrics})),
	)
	add := promauto.With(registry)
	add.NewGauge(prometheus.GaugeOpts{
		Name: "scion_build_info", Help: "Always 1; the label is the running version.",
		ConstLabels: prometheus.Labels{"version": cli.Version()},
	}).Set(1)
	if _, secure := certs.firstExpiry(); secure {
		add.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "scion_tls_certificate_expiry_timestamp_seconds", Help: "When the first of the certificates expires; 0 while a domain has none.",
		}, func() float64 {
			expiry, _ := certs.firstExpiry()
			return float64(expiry.Unix())
		})
	}
	reloads := add.NewCounterVec(prometheus.CounterOpts{Name: "scion_reloads_total", Help: "Reloads, by result."}, []string{"result"})
	m := &metrics{
		registry:       registry,
		reloadsOK:      reloads.WithLabelValues("ok"),
		reloadsBad:     reloads.WithLabelValues("refused"),
		lastReloadOK:   add.NewGauge(prometheus.GaugeOpts{Name: "scion_last_reload_successful", Help: "0 while the last reload stands refused, otherwise 1."}),
		upgradesFailed: add.NewCounter(prometheus.CounterOpts{Name: "scion_upgrades_failed_total", Help: "Upgrades in place whose new process did not start."}),
	}
	m.lastReloadOK.Set(1)
	return m
}

func (m *metrics) countReload(err error) {
	if err != nil {
		m.reloadsBad.Inc()
		m.lastReloadOK.Set(0)
		return
	}
	m.reloadsOK.Inc()
	m.lastReloadOK.Set(1)
}
