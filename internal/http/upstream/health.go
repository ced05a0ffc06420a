package upstream

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

const (
	// avoidFor is how long an address that failed a request is tried last.
	avoidFor = 5 * time.Second
	// maxProbeBody is how much of a health page is read to keep the connection.
	maxProbeBody = 64 << 10
)

// address is one host:port of an origin.
type address struct {
	hostPort string
	logger   *zap.Logger
	pool     pool
	// failsProbe and unreachable are the outcomes of the last health check and
	// of the last dial.
	failsProbe, unreachable atomic.Bool
	avoidUntil              atomic.Pointer[time.Time]
}

func (a *address) avoid() {
	a.avoidUntil.Store(new(time.Now().Add(avoidFor)))
}

func (a *address) avoided() bool {
	until := a.avoidUntil.Load()
	return until != nil && time.Now().Before(*until)
}

func (a *address) healthy() bool {
	return !a.failsProbe.Load() && !a.unreachable.Load()
}

// report records an outcome in one of the address's flags, and logs a change.
func (a *address) report(flag *atomic.Bool, err error) {
	was := a.healthy()
	if flag.Swap(err != nil) == (err != nil) || was == a.healthy() {
		return
	}
	if err != nil {
		a.logger.Warn("origin address is down", zap.String("address", a.hostPort), zap.Error(err))
		return
	}
	a.avoidUntil.Store(nil)
	a.logger.Info("origin address is up", zap.String("address", a.hostPort))
}

// candidates appends the addresses to try, in order: the good ones in turn,
// then those that failed a request lately. Addresses that fail their health
// check are used only when all do, since the check itself may be what broke.
func (o *Origin) candidates(list []*address) []*address {
	if len(o.addresses) == 1 {
		return o.addresses
	}
	var avoided []*address
	for _, a := range o.addresses {
		switch {
		case a.failsProbe.Load():
		case a.avoided():
			avoided = append(avoided, a)
		default:
			list = append(list, a)
		}
	}
	if len(list)+len(avoided) == 0 {
		list = append(list, o.addresses...)
	}
	if len(list) > 1 {
		first := o.turn.Add(1) % uint32(len(list))
		list = append(list, list[:first]...)[first:]
	}
	return append(list, avoided...)
}

// AddressHealth is the state of one address.
type AddressHealth struct {
	Address string
	// Healthy is false if the last health check or the last dial failed.
	Healthy bool
}

// Health reports on every address, in the configured order.
func (o *Origin) Health() []AddressHealth {
	health := make([]AddressHealth, len(o.addresses))
	for i, a := range o.addresses {
		health[i] = AddressHealth{Address: a.hostPort, Healthy: a.healthy()}
	}
	return health
}

// Start begins the health checks, if there are any. Call it once.
func (o *Origin) Start() {
	if o.config.HealthPath == "" {
		return
	}
	for _, a := range o.addresses {
		o.probes.Go(func() { o.watch(o.probeContext, a) })
	}
}

func (o *Origin) watch(ctx context.Context, a *address) {
	ticker := time.NewTicker(o.config.HealthInterval)
	defer ticker.Stop()
	for {
		err := o.probe(ctx, a)
		if ctx.Err() != nil {
			return
		}
		a.report(&a.failsProbe, err)
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// probe passes on any 2xx or 3xx. It takes no request slot: a busy origin is not a dead one.
func (o *Origin) probe(ctx context.Context, a *address) error {
	ctx, cancel := context.WithTimeout(ctx, o.config.HealthTimeout)
	defer cancel()
	c := o.newCall(ctx, &Request{
		Method: http.MethodGet, Target: o.config.HealthPath,
		Fields: fields.List{{Name: "User-Agent", Value: "scion-proxy health check"}},
	})
	c.timeout, c.isCheck = o.config.HealthTimeout, true
	resp, result, err := c.try(a, false)
	if result == dropped || result == refused {
		resp, _, err = c.try(a, true)
	}
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, _ = io.CopyN(io.Discard, resp.Body, maxProbeBody)
	if resp.Status >= http.StatusBadRequest {
		return fmt.Errorf("GET %s answered %d", o.config.HealthPath, resp.Status)
	}
	a.report(&a.unreachable, nil)
	return nil
}
