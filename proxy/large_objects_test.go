package proxy_test

import (
	"fmt"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

// largeFileCase is a selector, and whether the origin announces the file's length.
type largeFileCase struct {
	selector  string
	announced bool
}

func largeFileCases() map[string]largeFileCase {
	cases := map[string]largeFileCase{}
	for _, selector := range []string{"p90", "linear", "adaptive"} {
		cases[selector] = largeFileCase{selector, true}
		cases[selector+", chunked"] = largeFileCase{selector, false}
	}
	return cases
}

// serveSmallObjectsAndAFile sets up a cache of 4 MiB, and an origin whose /file
// takes 30% of it and is larger than the limit on bytes in flight. It returns the file.
func serveSmallObjectsAndAFile(s *scenario.S, c largeFileCase, smallSize int) string {
	s.Config.Capacity, s.Config.Selector, s.Config.Window = 4*mib, c.selector, 20
	s.Config.Limits.BytesInFlight, s.Config.Limits.ObjectSize = 512*kib, 4*mib
	small, file := noise(smallSize), noise(1200*kib)
	s.Origin.Handle(func(call *scenario.Call) {
		switch {
		case call.RequestURI != "/file":
			call.Send(200, small, fresh)
		case c.announced:
			call.Send(200, file, fresh)
		default:
			call.Head(200, fresh, chunked)
			call.Chunk(file)
			call.Chunk("")
		}
	})
	return file
}

func TestLargeFileThatFitsInFreeRoomIsStored(t *testing.T) {
	scenario.Each(t, largeFileCases(), func(s *scenario.S, c largeFileCase) {
		file := serveSmallObjectsAndAFile(s, c, kib)
		for i := range 25 {
			s.Get(fmt.Sprint("/", i)).Miss()
		}
		s.Get("/file").Miss().Body(file)
		s.Get("/file").Hit().Body(file)
		s.Get("/0").Hit()
		nothingInFlight(s)
	})
}

func TestPopularLargeFileEntersAFullCacheAndStays(t *testing.T) {
	scenario.Each(t, largeFileCases(), func(s *scenario.S, c largeFileCase) {
		file := serveSmallObjectsAndAFile(s, c, 32*kib)
		for i := range 140 {
			s.Get(fmt.Sprint("/", i)).Miss()
		}
		for round := range 10 {
			if response := s.Get("/file").Body(file); round > 5 {
				response.Hit()
			}
			for i := range 19 {
				s.Get(fmt.Sprint("/", round, "/", i)).Miss()
			}
		}
		nothingInFlight(s)
		if status := s.Proxy().Status(); status.Bytes > 4*mib {
			s.Fatalf("%d bytes are stored", status.Bytes)
		}
	})
}

func TestBodyOfUnknownLengthThatNeverFitsEvictsNothing(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.Policy = 2*mib, "lru"
		s.Config.Limits.BytesInFlight, s.Config.Limits.ObjectSize = 256*kib, 2*mib
		s.Origin.Send(200, noise(500*kib), fresh)
		s.Get("/kept").Miss()
		endless := noise(3 * mib)
		sendSized(s, endless, false)
		for range 2 {
			s.Get(fmt.Sprint("/", len(endless))).Miss().Body(endless)
			nothingInFlight(s)
		}
		s.Get("/kept").Hit()
	})
}
