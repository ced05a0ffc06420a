package proxy

import (
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/selector"
)

const (
	// switchHistory is how many switches the status shows.
	switchHistory = 100
	// maxUnlogged is how many lines wait for a logger that is blocked. Later ones are dropped.
	maxUnlogged = 256
	// logDrainWait is how long Close waits for those lines.
	logDrainWait = time.Second
)

// switchLog records what a selector decides. The selector reports under the
// policy's lock, and a logger may block, so another goroutine does the logging.
type switchLog struct {
	logger *zap.Logger
	// unlogged holds what writes a line. nil ends the goroutine, which closes drained.
	unlogged chan func()
	drained  chan struct{}

	mu     sync.Mutex
	latest []Switch
	counts map[switchPair]uint64
}

type switchPair struct{ from, to string }

func newSwitchLog(logger *zap.Logger) *switchLog {
	return &switchLog{
		logger: logger, unlogged: make(chan func(), maxUnlogged), drained: make(chan struct{}),
		// The default selector's two exist from the start, so that rate() sees the first switch.
		counts: map[switchPair]uint64{{"gdsf", "s3fifo"}: 0, {"s3fifo", "gdsf"}: 0},
	}
}

// run logs until close.
func (l *switchLog) run() {
	defer close(l.drained)
	for write := range l.unlogged {
		if write == nil {
			return
		}
		write()
	}
}

func (l *switchLog) close() {
	l.later(nil)
	select {
	case <-l.drained:
	case <-time.After(logDrainWait):
	}
}

func (l *switchLog) later(write func()) {
	select {
	case l.unlogged <- write:
	default:
	}
}

// observe returns config with its switches and decisions reported to l.
func (l *switchLog) observe(config selector.Config, now func() time.Time) selector.Config {
	config.OnSwitch = func(s selector.Switch) {
		l.add(Switch{Time: now(), From: s.From, To: s.To, Reason: s.Reason})
		l.later(func() {
			l.logger.Info("switched policy", zap.String("from", s.From), zap.String("to", s.To),
				zap.String("reason", s.Reason), zap.Uint64("request", s.Request))
		})
	}
	var last selector.Decision
	config.OnDecision = func(d selector.Decision) {
		if d.Probabilities == nil {
			return
		}
		// A busy cache ends several windows a second, so only a change is news.
		level := zap.DebugLevel
		if d.Expert != last.Expert || d.Fallback != last.Fallback {
			level = zap.InfoLevel
		}
		last = d
		probabilities := maps.Clone(d.Probabilities)
		l.later(func() {
			l.logger.Log(level, "model decided", zap.String("expert", d.Expert), zap.Float64("confidence", d.Confidence),
				zap.String("fallback", string(d.Fallback)), zap.Reflect("probabilities", probabilities))
		})
	}
	return config
}

func (l *switchLog) add(s Switch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts[switchPair{s.From, s.To}]++
	l.latest = append(l.latest, s)
	if len(l.latest) > switchHistory {
		l.latest = slices.Delete(l.latest, 0, 1)
	}
}

// read returns copies of the latest switches, and of the counts of all.
func (l *switchLog) read() ([]Switch, map[switchPair]uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return append([]Switch{}, l.latest...), maps.Clone(l.counts)
}
