// Package demo shows the cache at work with no file and no network: it sends
// one generated workload through three live proxies and compares them.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/daemon"
	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	capacity = 16 << 20
	// window is a tenth of the default, as the whole demo is only a few of those.
	window      = 1000
	concurrency = 8
	seed        = 1
	anyPort     = "127.0.0.1:0"
)

// phase is a stretch of traffic of one kind.
type phase struct {
	name     string
	requests int64
	objects  workload.Population
}

var phases = []phase{
	{"small objects", 20_000, workload.Population{Pattern: workload.Zipf(50_000, 0.9), MinSize: 1 << 10, MaxSize: 32 << 10, Weight: 1}},
	{"large objects", 5_000, workload.Population{Pattern: workload.Zipf(2000, 0.9), MinSize: 16 << 10, MaxSize: 512 << 10, Weight: 1}},
}

// contender is one proxy, and what it has done so far.
type contender struct {
	name     string
	selector string
	policy   string

	daemon        *daemon.Daemon
	results       []replay.Result // one for each phase
	switchesShown int
}

// Options say where the demo writes and whether it stays.
type Options struct {
	Out, Progress io.Writer
	// Serve keeps the servers running until the context ends.
	Serve bool
}

// Run starts the servers, replays the workload, prints what happened and stops them.
func Run(ctx context.Context, o Options) error {
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return err
	}
	originURL := "http://" + listener.Addr().String()
	serving, stopOrigin := context.WithCancel(context.WithoutCancel(ctx))
	var servers errgroup.Group
	servers.Go(func() error { return origin.New(origin.Config{TTL: origin.DefaultTTL}).Serve(serving, listener) })
	err = compare(ctx, originURL, o)
	stopOrigin()
	return errors.Join(err, servers.Wait())
}

func compare(ctx context.Context, originURL string, o Options) (err error) {
	// The first is the one that the others are measured against.
	contenders := []*contender{
		{name: "LRU", selector: "fixed", policy: "lru"},
		{name: "SCION-P90", selector: "p90"},
		{name: "adaptive", selector: "adaptive"},
	}
	for _, c := range contenders {
		if err := c.start(originURL); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, c.daemon.Shutdown(context.WithoutCancel(ctx))) }()
	}

	printIntroduction(o.Out)
	for i, p := range phases {
		printPhase(o.Out, i, p)
		requests := workload.Mix(p.name, p.requests, seed+uint64(i), p.objects)
		for _, c := range contenders {
			if err := c.replay(ctx, originURL, requests, p.requests, o.Progress); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			printProgress(o.Out, c)
		}
	}
	if err := printTotals(o.Out, contenders); err != nil {
		return err
	}
	if !o.Serve {
		printNextSteps(o.Out)
		return nil
	}
	printAddresses(o.Out, originURL, contenders)
	<-ctx.Done()
	return nil
}

func (c *contender) start(originURL string) (err error) {
	settings := config.Default()
	settings.Listen, settings.Admin.Listen = anyPort, anyPort
	settings.Proxy = proxy.Config{Origin: originURL, Capacity: capacity, Selector: c.selector, Policy: c.policy, Window: window}
	c.daemon, err = daemon.Start(settings, daemon.Options{})
	return err
}

func (c *contender) replay(ctx context.Context, originURL string, t *trace.Trace, requests int64, progress io.Writer) error {
	target, targetErr := replay.ParseURL(c.daemon.URL())
	counters, countersErr := replay.ParseURL(originURL)
	if err := errors.Join(targetErr, countersErr); err != nil {
		return err
	}
	bar := cli.NewProgress(progress, "  "+c.name, requests)
	defer bar.Done()
	result, err := replay.Run(ctx, replay.Config{
		Target: target, Origin: counters, Concurrency: concurrency, OnAnswer: func() { bar.Add(1) },
	}, t)
	c.results = append(c.results, result)
	return errors.Join(err, result.Err())
}
