package proxy_test

import (
	"fmt"
	"hash/crc32"
	"io"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// watchHeap returns a check that the live heap has grown by at most limit.
func watchHeap(s *scenario.S, limit int) (check func()) {
	live := func() int {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		// The second collection empties the pools.
		runtime.GC()
		runtime.GC()
		metrics.Read(sample)
		return int(sample[0].Value.Uint64())
	}
	s.Proxy()
	before := live()
	return func() {
		s.Helper()
		if grown := live() - before; grown > limit {
			s.Fatalf("the live heap grew by %d KiB, want at most %d", grown/kib, limit/kib)
		}
	}
}

// sendRepeated makes the origin answer with piece, many times over.
func sendRepeated(s *scenario.S, piece string, times int, announced bool) {
	framing, framed, end := length(len(piece)*times), piece, ""
	if !announced {
		framing, framed, end = chunked, scenario.Chunk(piece), scenario.Chunk("")
	}
	s.Origin.Handle(func(c *scenario.Call) {
		c.Head(200, fresh, framing)
		for i := 0; i < times && c.Write(framed); i++ {
		}
		c.Write(end)
	})
}

// readRepeated checks that the next part of a body is piece, many times over.
func readRepeated(s *scenario.S, r *scenario.Response, piece string, times int) {
	s.Helper()
	want, got := crc32.ChecksumIEEE([]byte(piece)), make([]byte, len(piece))
	for i := range times {
		if _, err := io.ReadFull(r.Stream(), got); err != nil || crc32.ChecksumIEEE(got) != want {
			s.Fatalf("piece %d is wrong (error: %v)", i, err)
		}
	}
}

func TestFileLargerThanTheCacheStreamsInConstantMemory(t *testing.T) {
	for name, announced := range announcedOrNot {
		t.Run(name, func(t *testing.T) {
			scenario.RunAlone(t, func(s *scenario.S) {
				s.Config.Capacity = mib
				piece := noise(64*kib + 1)
				sendRepeated(s, piece, 3*256, announced)
				check := watchHeap(s, 4*mib)
				r := s.Start("/").Next().Status(200)
				for range 3 {
					readRepeated(s, r, piece, 256)
					check()
				}
				r.Finish().Body("")
			})
		})
	}
}

func TestMemoryIsBoundedUnderEndlessURLs(t *testing.T) {
	for name, sent := range map[string]string{"stored": "max-age=60", "uncacheable": "no-store"} {
		t.Run(name, func(t *testing.T) {
			scenario.RunAlone(t, func(s *scenario.S) {
				s.Config.Capacity = 256 * kib
				// Were anything kept for each URL or tag, these would add up to 4 MiB.
				padding := strings.Repeat("x", 2*kib)
				s.Origin.Handle(func(c *scenario.Call) { c.Reply(200, cc(sent), "Surrogate-Key: "+c.RequestURI) })
				check := watchHeap(s, 2*mib)
				for i := range 2000 {
					s.Get(fmt.Sprint("/", i, padding)).Status(200)
				}
				check()
			})
		})
	}
}

func TestMemoryIsBoundedUnderManyLargeFills(t *testing.T) {
	scenario.RunAlone(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.Limits.BytesInFlight = 4*mib, 4*mib
		piece := noise(64 * kib)
		check := watchHeap(s, 12*mib)
		var readers []*scenario.Response
		for i := range 16 {
			client, call := s.Start(fmt.Sprint("/", i)), s.Origin.Next()
			call.Head(200, fresh, length(32*len(piece)+1))
			go func() {
				for range 32 {
					call.Write(piece)
				}
			}()
			readers = append(readers, client.Next())
			readRepeated(s, readers[i], piece, 32)
			defer func() {
				call.Write("!")
				readers[i].Finish().Body("!")
			}()
		}
		check()
	})
}

func TestMemoryIsBoundedUnderSlowReadersOfEvictedObjects(t *testing.T) {
	scenario.RunAlone(t, func(s *scenario.S) {
		const pieces = 128
		s.Config.Capacity, s.Config.Limits.BytesInFlight, s.Config.Policy = 9*mib, 17*mib, "lru"
		piece := noise(64 * kib)
		sendRepeated(s, piece, pieces, true)
		check := watchHeap(s, 32*mib)
		var stalled []*scenario.Response
		for i := range 6 {
			target := fmt.Sprint("/", i)
			readRepeated(s, s.Start(target).Next(), piece, pieces)
			stalled = append(stalled, s.Start(target).Next())
		}
		s.Purge(proxy.Purge{All: true}, 1)
		check()
		for _, r := range stalled {
			readRepeated(s, r, piece, pieces)
		}
		nothingInFlight(s)
	})
}
