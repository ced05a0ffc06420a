// Command disk measures what a disk full of small objects costs scion-proxy in
// memory, and how long a start takes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/cache/disk"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// roomPerObject is more than each takes of the capacity.
const roomPerObject = 512

var objects = flag.Int("objects", 1_000_000, "objects on the disk; each takes 200 bytes of it")

func main() { rig.Main(rig.Rig{Rounds: 3}, run) }

// start is one start of the program.
type start struct {
	ready time.Duration
	peak  int64
}

func run(ctx context.Context, r *rig.Rig) error {
	spec := rig.Spec{Origin: r.StartOrigin(nil), Capacity: 16 << 20, Disk: max(int64(*objects)*roomPerObject, catalog.MinCapacity), Cores: r.BothCores}
	empty, err := measureStart(ctx, r, spec, 0)
	if err != nil {
		return err
	}
	spec.Folder = filepath.Join(r.Dir, "full")
	heap, held, err := fill(ctx, spec)
	if err != nil {
		return err
	}
	rounds, err := rig.Interleave(r.Rounds, []rig.Spec{spec}, func(spec rig.Spec) (start, error) { return measureStart(ctx, r, spec, held) })
	if err != nil {
		return err
	}
	perObject := func(bytes float64) string { return rig.Fixed(bytes/float64(held), 1) }
	table := rig.NewTable("A disk of small objects, its files in the page cache",
		"Objects", "Heap bytes an object, after filling", "Peak resident bytes an object, after a start", "Seconds until ready")
	table.Add(humanize.Comma(int64(held)), perObject(float64(heap)),
		perObject(rig.Median(rounds[0], func(s start) float64 { return float64(s.peak - empty.peak) })),
		rig.Fixed(rig.Median(rounds[0], func(s start) float64 { return s.ready.Seconds() }), 2))
	table.Print()
	return nil
}

// measureStart ends each run with a kill.
func measureStart(ctx context.Context, r *rig.Rig, spec rig.Spec, want int) (s start, err error) {
	err = r.Scope(func() error {
		began := time.Now()
		cache, err := r.Start(ctx, "scion", spec)
		if err != nil {
			return err
		}
		s.ready = time.Since(began)
		metrics, err := cache.Admin.Metrics(ctx)
		if err == nil && int(metrics.DiskObjects) != want {
			return fmt.Errorf("the start found %.0f of %d objects", metrics.DiskObjects, want)
		}
		var memoryErr error
		_, s.peak, memoryErr = cache.Memory()
		return errors.Join(err, memoryErr)
	})
	return s, err
}

// uncounted stands in for the store, which would take memory of its own.
type uncounted struct{}

func (uncounted) Pin(store.Body)            {}
func (uncounted) Unpin(store.Body)          {}
func (uncounted) Reserve(int64) bool        { return true }
func (uncounted) WouldKeep(_, _ int64) bool { return false }
func (uncounted) Release(int64)             {}

// fill writes the objects through the disk tier alone, which is many times
// faster than through HTTP, and returns the heap and the objects that the
// tier then holds. Among millions a few share a hash, and replace each other.
func fill(ctx context.Context, spec rig.Spec) (heap int64, held int, err error) {
	const queueBytes = 8 << 20
	before := liveHeap()
	options := disk.Options{Folder: folder.OS(spec.Folder), Memory: uncounted{}, Now: time.Now, Logger: zap.NewNop()}
	tier, err := disk.Open(options, disk.Settings{Config: catalog.Config{Capacity: spec.Disk}, QueueBytes: queueBytes, Variants: 1})
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, tier.Close()) }()
	body, err := store.ReadBody(strings.NewReader("a small body"), 12)
	description := httpcache.Description{Facts: httpcache.Facts{Status: 200}}
	for i := 0; i < *objects && err == nil; i++ {
		e := store.NewEntry(fmt.Sprintf("/object/%d site.test http meaning", i), description, body)
		tier.Request(e)
		for stored := false; !stored && err == nil; err = ctx.Err() {
			if _, stored = tier.Put(e, 0); !stored {
				time.Sleep(10 * time.Millisecond) // the queue is full
			}
		}
	}
	for tier.Status().Queued > 0 && err == nil {
		time.Sleep(10 * time.Millisecond)
		err = ctx.Err()
	}
	return liveHeap() - before, tier.Status().Objects, err
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
