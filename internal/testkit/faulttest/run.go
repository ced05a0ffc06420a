// Package faulttest runs many clients against a small cache whose origin
// stalls, resets, truncates and changes its objects, amid purges, reloads and
// switches of policy. Every byte that a client gets is checked.
//
// The seed fixes the bodies, each client's choices and the fault of each origin
// call. How they interleave is left to the scheduler.
package faulttest

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	host     = "site.test"
	capacity = 1 << 20
	// With a disk, memory is a quarter of capacity, and objects are cut into small slices.
	diskCapacity, sliceSize = 2 << 20, 16 << 10
	// originTimeout is how long each of the origin's stalls lasts.
	originTimeout = 150 * time.Millisecond
	// patience is the wait after which a request or a clean-up counts as hung.
	patience = time.Minute
	// tick is how far each request moves the cache's clock.
	tick = 20 * time.Millisecond
)

// Options sizes a run.
type Options struct {
	Seed              uint64
	Requests, Clients int
	// Disk, unless empty, is a folder for the disk tier.
	Disk string
	// HTTP2 sends the requests as streams of shared connections.
	HTTP2 bool
	// Compress makes the objects text, which the proxy compresses. The origin
	// sends some of them in gzip, and now and then damages that.
	Compress bool
}

// Report says what a run exercised.
type Report struct {
	// Every request ends in one of these: a whole and right response, a 5xx, a
	// broken connection, or its client leaving.
	Whole, Refused, Broken, Abandoned int64
	OriginFaults, Purges, Reloads     int64
	// FurtherEncodings counts the responses in Brotli or zstd.
	FurtherEncodings int64
	// Status is the proxy's, once the traffic has ended.
	Status proxy.Status
}

type run struct {
	options Options
	site    *site
	config  proxy.Config
	proxy   *proxy.Proxy
	addr    string
	// sendPurge reaches the proxy in this process, or the real program.
	sendPurge func(proxy.Purge) error
	// killed is set from just before the real program is killed until it runs again.
	killed atomic.Bool

	started                           atomic.Int64
	whole, refused, broken, abandoned atomic.Int64
	purges, reloads, furtherEncodings atomic.Int64
}

// Run returns the first wrong response, hang or unbalanced account as an error.
// It leaves nothing running unless the proxy does.
func Run(options Options) (Report, error) {
	r := &run{options: options, site: newSite(options)}
	origin := httptest.NewServer(r.site)
	defer origin.Close()
	epoch := time.Now()
	r.config = proxy.Config{
		Origin:   origin.URL,
		Capacity: capacity,
		Window:   200,
		Compress: options.Compress,
		Limits:   proxy.Limits{BytesInFlight: capacity},
		Timeouts: proxy.Timeouts{Response: originTimeout, Stall: originTimeout},
		Now:      func() time.Time { return epoch.Add(time.Duration(r.started.Load()) * tick) },
	}
	if options.Disk != "" {
		r.config.Capacity, r.config.SliceSize = capacity/4, sliceSize
		r.config.Disk = proxy.Disk{Path: options.Disk, Capacity: diskCapacity}
	}
	r.sendPurge = func(purge proxy.Purge) error {
		_, err := r.proxy.Purge(purge)
		return err
	}
	var err error
	if r.proxy, err = proxy.New(r.config); err != nil {
		return Report{}, err
	}
	defer r.proxy.Close()
	var secure *tls.Config
	if options.HTTP2 {
		secure = h2test.ServerTLS()
	}
	server, err := proxy.NewServer(r.proxy, proxy.ServerConfig{}, secure)
	if err != nil {
		return Report{}, err
	}
	defer server.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return Report{}, err
	}
	r.addr = listener.Addr().String()
	if options.HTTP2 {
		bridge, err := h2test.NewBridge(r.addr)
		if err != nil {
			return Report{}, err
		}
		defer bridge.Close()
		r.addr = bridge.Addr().String()
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()

	if err := r.drive(); err != nil {
		return Report{}, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return Report{}, fmt.Errorf("draining: %w", err)
	}
	if err := <-served; !errors.Is(err, http.ErrServerClosed) {
		return Report{}, err
	}
	report := r.report()
	report.Status = r.proxy.Status()
	return report, r.audit(ctx, report)
}

func (r *run) report() Report {
	return Report{
		Whole: r.whole.Load(), Refused: r.refused.Load(), Broken: r.broken.Load(), Abandoned: r.abandoned.Load(),
		OriginFaults: r.site.faults.Load(), Purges: r.purges.Load(), Reloads: r.reloads.Load(), FurtherEncodings: r.furtherEncodings.Load(),
	}
}

func (r *run) drive() error {
	clients, failed := errgroup.WithContext(context.Background())
	for user := range r.options.Clients {
		clients.Go(func() error {
			c := newClient(r, user)
			defer c.close()
			for failed.Err() == nil && !r.killed.Load() && r.started.Add(1) <= int64(r.options.Requests) {
				if err := c.step(); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return clients.Wait()
}

// purge changes an object at the origin, and then purges it in some way.
func (r *run) purge(object int, random *rand.Rand) error {
	version := r.site.versions[object].Add(1)
	purge := proxy.Purge{Soft: random.IntN(4) == 0}
	switch share := random.IntN(40); {
	case share == 0:
		purge.All = true
	case share < 5:
		purge.Prefix = path(object)
	case share < 12:
		purge.Tag = strconv.Itoa(object % tagCount)
	case share < 20:
		purge.URL = path(object)
	default:
		purge.URL = "http://" + host + path(object)
	}
	if err := r.sendPurge(purge); err != nil {
		return r.unlessKilled(err)
	}
	r.purges.Add(1)
	if !purge.Soft {
		r.site.ruleOut(object, version)
	}
	return nil
}

// unlessKilled drops the error of a call that the program did not live to answer.
func (r *run) unlessKilled(err error) error {
	if r.killed.Load() {
		return nil
	}
	return err
}

// reload changes the capacity, and the policy or the selector.
func (r *run) reload(random *rand.Rand) error {
	config := r.config
	config.Capacity = config.Capacity/2 + random.Int64N(config.Capacity/2)
	if config.Disk.Path != "" {
		config.Disk.Capacity -= random.Int64N(diskCapacity / 8)
	}
	if names := policy.Names(); random.IntN(2) == 0 {
		config.Policy = names[random.IntN(len(names))]
	} else {
		config.Selector = []string{"p90", "linear", "adaptive"}[random.IntN(3)]
		// Near the sizes' p90, so that windows fall on both sides of it.
		config.Threshold = 8 << 10
	}
	r.reloads.Add(1)
	return r.proxy.Reload(config)
}

// audit checks the proxy's accounts, and that a purge brings them all to zero.
func (r *run) audit(ctx context.Context, report Report) error {
	status := report.Status
	var counted int64
	for _, n := range status.Requests {
		counted += int64(n)
	}
	// A client that left at once may never have been heard.
	if heard := report.Whole + report.Refused + report.Broken; counted < heard || counted > heard+report.Abandoned {
		return fmt.Errorf("the proxy counted %d requests, and clients %d and %d abandoned", counted, heard, report.Abandoned)
	}
	if status.Bytes > status.CapacityBytes || status.BodyBytes > status.Bytes {
		return fmt.Errorf("%d body bytes are charged %d, in a capacity of %d", status.BodyBytes, status.Bytes, status.CapacityBytes)
	}
	if _, err := r.proxy.Purge(proxy.Purge{Prefix: "/"}); err != nil {
		return err
	}
	// Fills that lost their clients may take until their timeout to end.
	for {
		left := leftovers(r.proxy.Status())
		if left == "" {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("a purge of every path left %s", left)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func leftovers(status proxy.Status) string {
	var left []string
	disk := cmp.Or(status.Disk, new(proxy.DiskStatus))
	for name, n := range map[string]int64{
		"objects on disk": int64(disk.Objects), "bytes on disk": disk.Bytes, "queued bytes": disk.QueuedBytes, "disk errors": int64(disk.Errors),
		"objects": int64(status.Objects), "charged bytes": status.Bytes,
		"body bytes": status.BodyBytes, "bytes in flight": status.BytesInFlight,
	} {
		if n != 0 {
			left = append(left, fmt.Sprint(n, " ", name))
		}
	}
	return strings.Join(left, ", ")
}
