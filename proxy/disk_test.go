package proxy_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// onDisk is scenario.Run with a memory too small for anything.
func onDisk(t *testing.T, script func(s *scenario.S)) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.SliceSize = 1, slice
		s.Config.Disk = proxy.Disk{Path: s.TempDir(), Capacity: 8 << 20}
		script(s)
	})
}

// withoutDisk closes the disk, runs meanwhile, and opens it again.
func withoutDisk(s *scenario.S, meanwhile func()) {
	s.Helper()
	path := s.Config.Disk.Path
	s.Config.Disk.Path = ""
	s.Reload()
	meanwhile()
	s.Config.Disk.Path = path
	s.Reload()
}

func reopenDisk(s *scenario.S) { withoutDisk(s, func() {}) }

func TestDiskHitKeepsItsAgeAndVariant(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		s.Origin.Reply(200, "Cache-Control: max-age=60", "Vary: Colour")
		s.Get("/a", "Colour: red").Miss().Says("stored")
		s.Get("/a", "Colour: blue").Miss().Says("fwd=vary-miss")
		s.Advance(7 * time.Second)
		reopenDisk(s)
		s.Get("/a", "Colour: red").Hit().Body("#1").Has("Age: 7")
		s.Do("HEAD", "/a", "Colour: blue").Hit()
		if status := s.Proxy().Status(); status.Disk.Hits != 2 || status.Disk.Objects != 2 || status.Requests["hit"] < 1 {
			s.Errorf("%+v, %v", status.Disk, status.Requests)
		}
	})
}

func TestDiskHitMovesIntoMemory(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/a").Miss().Finish()
		s.Config.Capacity = 1 << 20
		s.Reload()
		s.Get("/a").Hit().Finish()
		s.Get("/a").Hit().Body("#1")
		if status := s.Proxy().Status(); status.Disk.Hits != 1 || status.Objects != 1 {
			s.Errorf("%d hits on the disk, and %d objects in memory", status.Disk.Hits, status.Objects)
		}
	})
}

func TestDiskRevalidatesWithoutWritingTheBody(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		body := noise(200 * kib)
		s.Origin.Send(200, body, "Cache-Control: max-age=60", `ETag: W/"1"`)
		s.Get("/a").Miss().Finish()
		reopenDisk(s)
		s.Advance(time.Minute)
		s.Origin.Send(304, "", "Cache-Control: max-age=60", `ETag: W/"1"`, "Edition: 2")
		s.Get("/a").Calls(1).Body(body)
		s.Eventually("the renewal is written", func() bool { return s.Proxy().Status().Disk.QueuedBytes == 0 })
		if written := s.Proxy().Status().Disk.WrittenBytes; written > 2*kib {
			s.Errorf("wrote %d bytes", written)
		}
		reopenDisk(s)
		s.Get("/a").Hit().Body(body).Has("Edition: 2")
	})
}

func TestDiskServesStaleWhenTheOriginIsDown(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		s.Origin.Reply(200, "Cache-Control: max-age=60")
		s.Get("/a").Miss().Finish()
		s.Advance(2 * time.Minute)
		s.Origin.Down()
		s.Get("/a").Status(200).Body("#1")
	})
}

func TestDiskForgetsWhatIsPurgedInvalidatedOrReplaced(t *testing.T) {
	ways := map[string]func(s *scenario.S){
		"url":    func(s *scenario.S) { s.Purge(proxy.Purge{URL: "/%61"}, 1) },
		"soft":   func(s *scenario.S) { s.Purge(proxy.Purge{URL: "/a", Soft: true}, 1) },
		"prefix": func(s *scenario.S) { s.Purge(proxy.Purge{Prefix: "/a"}, 0) },
		"tag":    func(s *scenario.S) { s.Purge(proxy.Purge{Tag: "t"}, 0) },
		"post":   func(s *scenario.S) { s.Do("POST", "/a").Finish() },
		"post while closed": func(s *scenario.S) {
			withoutDisk(s, func() { s.Do("POST", "/a").Finish() })
		},
		"no longer storable": func(s *scenario.S) {
			s.Origin.Reply(200, "Cache-Control: no-store")
			s.Get("/a", "Cache-Control: no-cache").Calls(1).Finish()
		},
	}
	scenario.Each(t, ways, func(s *scenario.S, way func(*scenario.S)) {
		s.Config.Capacity, s.Config.HonorRequestDirectives = 1, true
		s.Config.Disk = proxy.Disk{Path: s.TempDir(), Capacity: 8 << 20}
		s.Origin.Reply(200, fresh, "Surrogate-Key: t")
		s.Get("/a").Miss().Finish()
		s.Origin.Reply(200, fresh)
		s.Get("/b").Miss().Finish()
		way(s)
		reopenDisk(s)
		s.Get("/a").Calls(1).Finish()
		s.Get("/b").Hit().Body("#2")
	})
}

func TestDiskServesSlicesAndFetchesOnlyTheRest(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		serveFile(s, film, fresh)
		getPart(s, 2*slice, 5*slice).Calls(1)
		reopenDisk(s)
		getPart(s, 3*slice-1, 4*slice+1).Hit()
		s.Get("/").Body(film)
		s.Get("/").Hit().Body(film)
		s.Purge(proxy.Purge{URL: "/"}, 1)
		s.Eventually("the slices are gone", func() bool { return s.Proxy().Status().Disk.Objects == 0 })
	})
}

func TestDiskSendsABodyThatMemoryHasNoRoomFor(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		body := noise(600 * kib)
		s.Origin.Send(200, body, fresh)
		s.Get("/a").Miss().Finish()
		s.Config.Limits.BytesInFlight = 100 * kib
		reopenDisk(s)
		s.Get("/a").Hit().Body(body)
		s.Get("/a", bytesFrom(65_000, 200_000)).Hit().Body(body[65_000:200_000])
	})
}

func TestDiskThatIsNotOursIsRefused(t *testing.T) {
	onDisk(t, func(s *scenario.S) {
		s.Proxy()
		second, foreign := s.Config, s.Config
		foreign.Disk.Path = s.TempDir()
		s.Must(os.WriteFile(filepath.Join(foreign.Disk.Path, "notes"), nil, 0o600))
		_, err := proxy.New(second)
		for _, err := range []error{err, s.Proxy().Reload(foreign)} {
			if bad, _ := errors.AsType[*proxy.SettingError](err); bad == nil || bad.Path != "disk.path" {
				s.Errorf("got %v", err)
			}
		}
		if s.Proxy().Status().Disk == nil {
			s.Error("a refused reload closed the disk")
		}
	})
}
