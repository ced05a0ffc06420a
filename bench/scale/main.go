// Command scale compares scion-proxy at one size and at ten times that: the
// CPU time of a hit and a miss, the longest hit while it does its heaviest
// chores, and the locks that hits wait for.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

// bytesPerObject makes 200,000 objects of 256 MiB, and 2 million of 2.5 GiB.
const bytesPerObject = float64(256<<20) / 200_000

var (
	allCases = []string{"hit", "mutex", "collection", "switch", "miss", "purge"}
	cases    = rig.SubsetFlag("cases", allCases, allCases)
	objects  = flag.Int("objects", 1_000_000, "the `number` of objects in the large cache; the small one has a tenth. 2000000 makes 2.5 GiB")
)

func main() { rig.Main(rig.Rig{Rounds: 3, Duration: time.Second}, run) }

// subject is a filled proxy.
type subject struct {
	*rig.Cache
	origin     *rig.Origin
	title      string
	configPath string
	// bulk is what fills it. Its ids all begin with 1.
	bulk rig.Load
}

func run(ctx context.Context, r *rig.Rig) error {
	if *objects < 100_000 || *objects > 10_000_000 {
		return errors.New("-objects must be from 100,000 to 10,000,000")
	}
	bystander, err := r.Start(ctx, rig.Nginx, rig.Spec{Origin: r.StartOrigin(nil), Capacity: 16 << 20, Cores: r.BothCores})
	if err != nil {
		return err
	}
	var subjects []*subject
	for _, count := range []int{*objects / 10, *objects} {
		s, err := startFilled(ctx, r, count)
		if err != nil {
			return err
		}
		subjects = append(subjects, s)
	}
	costs, stalls, locks := newCostTable(), newStallTable(), newLockTable()
	for _, table := range []*rig.Table{locks, stalls, costs} {
		defer table.Print() // a case that fails leaves the others' results
	}
	if cases.Has("collection") || cases.Has("switch") || cases.Has("purge") {
		if err := measureStall(ctx, "quiet", subjects, bystander, stalls); err != nil {
			return err
		}
	}
	// The order is fixed: misses and the purge take away what hits need.
	for _, name := range allCases {
		if !cases.Has(name) {
			continue
		}
		rig.Logf("case %s", name)
		switch name {
		case "hit", "miss":
			err = measureCost(ctx, r, name, subjects, costs)
		case "mutex":
			err = measureLocks(ctx, r, subjects[1], locks)
		default:
			err = measureStall(ctx, name, subjects, bystander, stalls)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func startFilled(ctx context.Context, r *rig.Rig, count int) (*subject, error) {
	capacity := int64(bytesPerObject * float64(count))
	s := &subject{
		origin:     r.StartOrigin(nil),
		title:      humanize.Comma(int64(count)) + " objects in " + cli.FormatSize(capacity),
		configPath: filepath.Join(r.Dir, fmt.Sprintf("%d.yaml", count)),
		bulk:       rig.Load{First: 10_000_000, Count: count},
	}
	if err := s.configure(""); err != nil {
		return nil, err
	}
	var err error
	s.Cache, err = r.Start(ctx, fmt.Sprint("scion-", count), rig.Spec{
		Origin: s.origin, Capacity: capacity, Cores: r.BothCores, Flags: []string{"--config", s.configPath},
	})
	if err != nil {
		return nil, err
	}
	if err := s.chooseBodySize(ctx); err != nil {
		return nil, err
	}
	rig.Logf("filling %s, with bodies of %d bytes", s.title, s.bulk.Size)
	return s, s.Fetch(ctx, "", count, s.bulk.Object)
}

func (s *subject) configure(settings string) error {
	return os.WriteFile(s.configPath, []byte("version: 1\nadmin: {pprof: true}\n"+settings), 0o600)
}

// chooseBodySize finds the largest body with which every object still fits,
// by what the proxy charges for one.
func (s *subject) chooseBodySize(ctx context.Context) error {
	for s.bulk.Size = 1024; s.bulk.Size > 0; s.bulk.Size -= 16 {
		if err := s.Fetch(ctx, "", 1, s.bulk.Object); err != nil {
			return err
		}
		one, err := s.Admin.Metrics(ctx)
		if err != nil {
			return err
		}
		if _, err := s.Admin.Post(ctx, "/v1/purge", `{"all": true}`); err != nil {
			return err
		}
		if one.Objects == 1 && one.Bytes <= 0.99*bytesPerObject {
			return nil
		}
	}
	return errors.New("no body is small enough")
}
