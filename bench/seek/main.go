// Command seek measures what viewers who seek in films larger than the cache
// cost the origin, beside nginx with slices of the same size.
package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"time"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/origin"
)

const (
	films    = 3
	filmSize = 200 << 20
	// Each viewer watches a film's opening, and then a few scenes, of which some are popular.
	viewers, seeks, scenes = 20, 3, 12
	watched                = 2 << 20
	// settle lets a server notice that a viewer has left.
	settle = 20 * time.Millisecond
)

// A player asks for a closed range, or for all that follows and then hangs up.
const closed, abandoned = "closed", "open-ended, abandoned"

func main() { rig.Main(rig.Rig{Rounds: 1}, run) }

func run(ctx context.Context, r *rig.Rig) error {
	table := rig.NewTable(fmt.Sprintf("%d viewers seeking in %d films of 200 MiB", viewers, films),
		"Capacity MiB", "Ranges", "Server", "Most MiB stored", "Origin MiB", "Origin requests", "Our bytes over these")
	defer table.Print()
	for _, capacity := range []int64{64 << 20, 192 << 20} {
		for _, ranges := range []string{closed, abandoned} {
			ours, err := measure(ctx, r, server{name: "scion", spec: rig.Spec{Capacity: capacity}}, ranges)
			if err != nil {
				return err
			}
			size := rig.MiB(float64(capacity))
			table.Add(size, ranges, "scion", "at most "+size, rig.MiB(float64(ours.Bytes)), fmt.Sprint(ours.Requests), rig.None)
			for _, managed := range []bool{false, true} {
				nginx := server{name: rig.Nginx, spec: rig.Spec{Disk: capacity, BodySize: 1 << 20, ExactLRU: managed}, managed: managed}
				peer, err := measure(ctx, r, nginx, ranges)
				if err != nil {
					return err
				}
				table.Add(size, ranges, nginx.String(), rig.MiB(float64(peer.stored)), rig.MiB(float64(peer.Bytes)), fmt.Sprint(peer.Requests),
					rig.Fixed(float64(ours.Bytes)/float64(peer.Bytes), 2))
			}
		}
	}
	return nil
}

type server struct {
	name string
	spec rig.Spec
	// managed makes nginx enforce its limit after each seek.
	managed bool
}

func (s server) String() string {
	if s.managed {
		return s.name + ", held to its size"
	}
	return s.name
}

// cost is what the origin sent, and the most that the cache's folder held.
// nginx enforces its limit only now and then, so that can be far more.
type cost struct {
	origin.Stats
	stored int64
}

func folderSize(folder string) (bytes int64) {
	// A file may go while the folder is read.
	_ = filepath.Walk(folder, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// measure sends the same seeks each time.
func measure(ctx context.Context, r *rig.Rig, s server, ranges string) (c cost, err error) {
	err = r.Scope(func() error {
		spec := s.spec
		spec.Origin, spec.Cores = r.StartOrigin(nil), r.BothCores
		cache, err := r.Start(ctx, s.name, spec)
		if err != nil {
			return err
		}
		random := rand.New(rand.NewPCG(1, 1))
		popular := rand.NewZipf(random, 1.2, 1, scenes-1)
		for range viewers {
			url := cache.URL() + origin.Path(random.Uint64N(films), filmSize)
			for seek := range seeks + 1 {
				var offset int64
				if seek > 0 {
					offset = int64(popular.Uint64()+1)*(filmSize/(scenes+1)) + random.Int64N(watched)
				}
				if err := watch(ctx, url, offset, ranges == abandoned); err != nil {
					return fmt.Errorf("%s: %w", s, err)
				}
				if s.managed {
					cache.RunCacheManager()
				}
				time.Sleep(settle)
				c.stored = max(c.stored, folderSize(cache.Folder))
			}
		}
		c.Stats = spec.Origin.Stats()
		return nil
	})
	return c, err
}

func watch(ctx context.Context, url string, offset int64, openEnded bool) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	wanted := fmt.Sprintf("bytes=%d-", offset)
	if !openEnded {
		wanted += fmt.Sprint(offset + watched - 1)
	}
	request.Header.Set("Range", wanted)
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusPartialContent {
		return fmt.Errorf("%s was answered with %s", wanted, response.Status)
	}
	_, err = io.CopyN(io.Discard, response.Body, watched)
	return err
}
