package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
)

const (
	smallest, largest = 256, 8 << 20
	// leastOverhead is below any entry's, so a count made from it overfills the cache.
	leastOverhead = 300
	usualOverhead = 500
)

var scenarios = map[string]struct {
	title string
	run   func(context.Context, trial) (outcome, error)
}{
	"tiny":  {"Distinct URLs, 100-byte bodies", tinyBodies},
	"mixed": {"256 B to 8 MiB, 64 at once", mixedSizes},
	"shift": {"From 0.6–3 KB to 64 KiB; a third stay", shiftFrom(3, 600, 1500, 3000)},
	"leap":  {"From 100 B to 64 KiB; one in 25 stays", shiftFrom(25, 100)},
	"slow":  {"Stalled readers of evicted 8 MiB objects", slowReaders},
	"save":  {"Saving a snapshot of 2 KiB objects", saveSnapshot},
	"load":  {"Loading that snapshot", loadSnapshot},

	"streams":        {"100,000 stalled HTTP/2 hits of 256 KiB", stalledStreams(256<<10, 0, false)},
	"streams-unread": {"The same, with open windows and full sockets", stalledStreams(256<<10, 1<<20, false)},
	"streams-large":  {"100,000 stalled HTTP/2 hits of 4 MiB", stalledStreams(4<<20, 0, false)},
	"streams-missed": {"100,000 stalled HTTP/2 misses of 64 KiB", stalledStreams(64<<10, 0, true)},
}

// overfill sends count requests to a new proxy, which must come to evict.
func overfill(ctx context.Context, t trial, count int, object func(i int) rig.Object) (outcome, error) {
	cache, err := t.start(ctx)
	if err != nil {
		return outcome{}, err
	}
	if err := cache.Fetch(ctx, "", count, object); err != nil {
		return outcome{}, err
	}
	o, err := observe(ctx, cache)
	if err != nil {
		return o, err
	}
	if o.Evictions == 0 {
		return o, fmt.Errorf("%s evicted nothing", t.name)
	}
	o.note = fmt.Sprintf("%d requests", count)
	step := count / 20
	return o, rig.Profile(ctx, cache, "memory", func() (int, error) {
		count += step
		return step, cache.Fetch(ctx, "", step, func(i int) rig.Object { return object(count + i) })
	})
}

func tinyBodies(ctx context.Context, t trial) (outcome, error) {
	const size = 100
	return overfill(ctx, t, int(*turnover*float64(capacity)/(size+usualOverhead)), rig.Load{Size: size}.Object)
}

// mixedSizes draws sizes log-uniformly. Every fourth request repeats a recent one.
func mixedSizes(ctx context.Context, t trial) (outcome, error) {
	const fillings = 20
	span := math.Log(largest / smallest)
	return overfill(ctx, t, int(fillings*float64(capacity)/(largest/span)), func(i int) rig.Object {
		if i%4 == 3 {
			i = max(0, i-201)
		}
		draw := rand.New(rand.NewPCG(1, uint64(i))).Float64()
		return rig.Object{ID: uint64(i), Size: int64(smallest * math.Exp(draw*span))}
	})
}

// shiftFrom fills the cache with small objects, and then six times over with
// large ones. One small one in so many stays popular, so that the survivors lie
// scattered in the heap.
func shiftFrom(oneIn int, sizes ...int64) func(context.Context, trial) (outcome, error) {
	// Each large object is requested several times, in between the popular small ones.
	const large, fillings, repeats, requestsPerLarge = 64 << 10, 6, 4, 8
	return func(ctx context.Context, t trial) (outcome, error) {
		smalls := int(capacity / (sizes[len(sizes)/2] + usualOverhead))
		small := func(i int) rig.Object { return rig.Object{ID: uint64(i), Size: sizes[i/oneIn%len(sizes)]} }
		return overfill(ctx, t, smalls+int(fillings*repeats*requestsPerLarge*capacity/large), func(i int) rig.Object {
			if i < smalls {
				return small(i)
			}
			if i -= smalls; i%requestsPerLarge != 0 {
				return small(i % (smalls / oneIn) * oneIn)
			}
			n := i / requestsPerLarge
			return rig.Object{ID: uint64(smalls + n/repeats + 100*(n%repeats)), Size: large}
		})
	}
}

// slowReaders stores one object after another, and leaves a reader stalled
// on each, until the readers hold four times the capacity.
func slowReaders(ctx context.Context, t trial) (outcome, error) {
	cache, err := t.start(ctx)
	if err != nil {
		return outcome{}, err
	}
	bodies := make([]io.Reader, 4*capacity/largest)
	for i := range bodies {
		conn, err := cache.Dial("")
		if err != nil {
			return outcome{}, err
		}
		defer conn.Close()
		// Otherwise the kernel, and not the proxy, would hold the body.
		if err := conn.Conn.(*net.TCPConn).SetReadBuffer(128 << 10); err != nil {
			return outcome{}, err
		}
		object := rig.Object{ID: uint64(i), Size: largest}
		if err := conn.Get(object); err != nil {
			return outcome{}, err
		}
		if bodies[i], err = conn.Open(object); err != nil {
			return outcome{}, err
		}
	}
	o, err := observe(ctx, cache)
	if err != nil {
		return o, err
	}
	if o.Evictions == 0 {
		return o, fmt.Errorf("%s evicted nothing", t.name)
	}
	whole := 0
	for _, body := range bodies {
		if rig.Drain(body, largest) == nil {
			whole++
		}
	}
	o.note = fmt.Sprintf("%d of %d readers got their whole body", whole, len(bodies))
	_, o.peak, err = cache.Memory()
	return o, err
}

// saved remembers each selector's snapshot, so that loading need not fill a cache again.
var saved = map[string]snapshot{}

type snapshot struct {
	path    string
	objects float64
}

func saveSnapshot(ctx context.Context, t trial) (outcome, error) {
	path := filepath.Join(t.Dir, t.selector+".snapshot")
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return outcome{}, err
	}
	cache, err := t.start(ctx, "--snapshot", path)
	if err != nil {
		return outcome{}, err
	}
	const size = 2 << 10
	if err := cache.Fetch(ctx, "", int(capacity/(size+leastOverhead)), rig.Load{Size: size}.Object); err != nil {
		return outcome{}, err
	}
	o, err := observe(ctx, cache)
	if err != nil {
		return o, err
	}
	if o.peak, err = cache.Terminate(); err != nil {
		return o, err
	}
	file, err := os.Stat(path)
	if err != nil {
		return o, err
	}
	o.note = "a file of " + rig.MiB(float64(file.Size())) + " MiB"
	saved[t.selector] = snapshot{path, o.Objects}
	return o, nil
}

func loadSnapshot(ctx context.Context, t trial) (outcome, error) {
	if _, ok := saved[t.selector]; !ok {
		if _, err := saveSnapshot(ctx, t); err != nil {
			return outcome{}, err
		}
	}
	from := saved[t.selector]
	delete(saved, t.selector) // the proxy may consume the file
	cache, err := t.start(ctx, "--snapshot", from.path)
	if err != nil {
		return outcome{}, err
	}
	o, err := observe(ctx, cache)
	if err == nil && o.Objects < 0.9*from.objects {
		err = fmt.Errorf("%s loaded only %.0f of %.0f objects", t.name, o.Objects, from.objects)
	}
	o.note = fmt.Sprintf("%.0f were saved", from.objects)
	return o, err
}
