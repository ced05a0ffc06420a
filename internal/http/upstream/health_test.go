package upstream

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// clock stands still until it is advanced.
type clock struct{ elapsed atomic.Int64 }

func (c *clock) now() time.Time          { return time.Unix(1e9, c.elapsed.Load()) }
func (c *clock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// resolver gives every name the same answer.
type resolver struct {
	mu  sync.Mutex
	ips []netip.Addr
	err error
}

func (r *resolver) answer(err error, ips ...string) *resolver {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ips, r.err = nil, err
	for _, ip := range ips {
		r.ips = append(r.ips, netip.MustParseAddr(ip))
	}
	return r
}

func (r *resolver) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.ips), r.err
}

func endpoints(o *Origin) (all string) {
	for _, a := range o.book.addresses() {
		all += a.endpoint + " "
	}
	return all
}

func TestNamesAreLookedUpAgainAndAgain(t *testing.T) {
	names := new(resolver).answer(nil, "127.0.0.2")
	config := configFor("app.test:80")
	config.Resolver = names
	o, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	o.lookupInterval = time.Millisecond
	o.Start()
	defer o.Close()
	eventually(t, "the name is looked up", func() bool { return endpoints(o) == "127.0.0.2:80 " })
	names.answer(nil, "::1", "::ffff:127.0.0.3", "127.0.0.3")
	eventually(t, "the name is followed", func() bool { return endpoints(o) == "127.0.0.3:80 [::1]:80 " })

	names.answer(&net.DNSError{IsTemporary: true})
	eventually(t, "a lookup fails", func() bool { return !errors.Is(o.book.whyEmpty(), errNoAddress) })
	if endpoints(o) == "" {
		t.Error("the addresses were dropped because the resolver is down")
	}
	names.answer(&net.DNSError{Err: "no such host", IsNotFound: true})
	eventually(t, "a name that is gone has no address", func() bool { return endpoints(o) == "" })
	if _, _, err := fetch(o, get(t, "/")); err == nil || MayHaveArrived(err) || !strings.Contains(err.Error(), "no such host") || o.Health()[0].Healthy {
		t.Errorf("got %v and %v", err, o.Health())
	}
}

func TestIPv6AddressOfANameIsASpare(t *testing.T) {
	var time clock
	config := configFor("app.test:80")
	config.Resolver, config.Now = new(resolver).answer(nil, "::1", "127.0.0.1"), time.now
	o := open(t, config)
	<-o.book.lookUp()
	first := func() string { return o.balancer.order(nil, o.book.addresses(), time.now())[0].endpoint }
	if one, two := first(), first(); one != "127.0.0.1:80" || two != one {
		t.Errorf("requests go to %s and %s", one, two)
	}
	o.book.addresses()[0].health.dialed(time.now(), errors.New("no route"))
	if got := first(); got != "[::1]:80" {
		t.Errorf("without IPv4 a request goes to %s", got)
	}
}

func TestHangingAddressIsAvoidedAndThenTriedOnce(t *testing.T) {
	var hangs atomic.Bool
	hangs.Store(true)
	arrived := make(chan struct{})
	bad := serve(t, "plain", func(w http.ResponseWriter, r *http.Request) {
		if hangs.Load() {
			arrived <- struct{}{}
			<-r.Context().Done()
		}
		_, _ = io.WriteString(w, "a")
	})
	var now clock
	config := configFor(bad.Addresses[0], named(t, "b").Addresses[0])
	config.Now = now.now
	o := open(t, config)
	hang := func(n int) (giveUp func()) {
		ctx, cancel := context.WithCancel(t.Context())
		var clients sync.WaitGroup
		for range n {
			firstInTurn(o)
			clients.Go(func() { _, _, _ = fetch(o, request(ctx, http.MethodGet, "/", nil)) })
			<-arrived
		}
		return func() {
			cancel()
			clients.Wait()
		}
	}
	want := func(when, order string, up bool) {
		t.Helper()
		if got := answers(t, firstInTurn(o), 2); got != order || o.Health()[0].Healthy != up {
			t.Fatalf("%s: got %q and %v, want %q and up=%t", when, got, o.Health(), order, up)
		}
	}

	hang(downAfter)()
	if !o.Health()[0].Healthy {
		t.Fatal("clients that left at once took the address down")
	}
	giveUp := hang(downAfter)
	now.advance(time.Second)
	want("while requests wait", "bb", true)
	giveUp()
	want("after they gave up", "bb", false)

	now.advance(avoidHangingFor)
	giveUp = hang(1)
	want("during the trial", "bb", false)
	giveUp()

	hangs.Store(false)
	now.advance(avoidHangingFor)
	want("after it recovered", "ab", true)
}
