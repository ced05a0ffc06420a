package proxy_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

const slice = 4 * kib

// film is ten slices and a half.
var film = noise(10*slice + slice/2)

// sliced is scenario.Run with small slices, and film at the origin.
func sliced(t *testing.T, script func(s *scenario.S)) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.SliceSize = slice
		serveFile(s, film, fresh)
		script(s)
	})
}

func bytesFrom(start, end int) string { return fmt.Sprintf("Range: bytes=%d-%d", start, end-1) }

// getPart asks for the film's bytes from start up to end, and checks them.
func getPart(s *scenario.S, start, end int, fields ...string) *scenario.Response {
	s.Helper()
	return s.Get("/", append(fields, bytesFrom(start, end))...).Status(206).Body(film[start:end]).
		Has(fmt.Sprintf("Content-Range: bytes %d-%d/%d", start, end-1, len(film)))
}

// serveVersion is serveFile with the given validators.
func serveVersion(s *scenario.S, content string, fields ...string) {
	s.Origin.Handle(func(c *scenario.Call) {
		w := httptest.NewRecorder()
		for _, field := range fields {
			name, value, _ := strings.Cut(field, ": ")
			w.Header().Add(name, value)
		}
		changed, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(w, c.Request, "film.bin", changed, strings.NewReader(content))
		var head strings.Builder
		_ = w.Header().Write(&head)
		c.Send(w.Code, w.Body.String(), strings.Split(strings.TrimSpace(head.String()), "\r\n")...)
	})
}

func TestRangeIsWidenedToSlicesAndOnlyMissingRunsAreFetched(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		getPart(s, 3*slice+5, 4*slice+5).Miss().Says("fwd=uri-miss", "stored")
		s.Origin.Last().Has(bytesFrom(3*slice, 5*slice)).Lacks("If-Range")
		getPart(s, 3*slice, 5*slice).Hit()
		s.Do("HEAD", "/").Hit().Status(200).Has(length(len(film))).Lacks("Content-Range")
		s.Get("/", `If-None-Match: "v1"`).Hit().Status(304)
		s.Get("/", bytesFrom(len(film), len(film)+1)).Hit().Status(416)

		getPart(s, 4*slice, 7*slice-1).Says("fwd=partial")
		s.Origin.Last().Has(bytesFrom(5*slice, 7*slice), `If-Range: "v1"`)
		s.Get("/").Status(200).Body(film).Has(length(len(film)))
		s.Origin.Called(4)
		s.Get("/").Hit().Body(film)
		if got := metric(s, "scion_origin_bytes_total"); got != len(film) {
			s.Errorf("the origin sent %d bytes of %d", got, len(film))
		}
		nothingInFlight(s)
	})
}

func TestPlainGetIsOneRequestAndIsCutAsItArrives(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Origin.Hold()
		client := s.Start("/")
		call := s.Origin.Next().Lacks("Range")
		call.Head(200, fresh, etag, "Accept-Ranges: bytes", length(len(film)))
		call.Write(film[:slice+7])
		response := client.Next().Reads(film[:slice+7])
		getPart(s, 5, slice).Hit()
		call.Write(film[slice+7:])
		response.Finish().Body(film)
		s.Get("/").Hit().Body(film)
		if objects := s.Proxy().Status().Objects; objects != 1 {
			s.Errorf("%d objects", objects)
		}
	})
}

func TestEveryKindOfRangeOfAColdSlicedObject(t *testing.T) {
	size := len(film)
	scenario.Each(t, map[string][2]int{
		"0-0": {0, 1}, "4095-4096": {4095, 4097}, "9000-": {9000, size}, "0-": {0, size}, "-1": {size - 1, size},
		"-2048": {size - 2048, size}, "-2049": {size - 2049, size}, "-99999": {0, size}, "40960-99999": {40960, size},
	}, func(s *scenario.S, want [2]int) {
		s.Config.SliceSize = slice
		serveFile(s, film, fresh)
		s.Get("/", "Range: bytes="+s.Case).Miss().Status(206).Body(film[want[0]:want[1]])
		s.Get("/", "Range: bytes="+s.Case).Hit().Status(206).Body(film[want[0]:want[1]])
		s.Origin.Called(1)
	})
}

func TestSeveralRangesAndIfRangeOfAColdSlicedObject(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		parts := s.Get("/parts", "Range: bytes=30000-30099,100-199,5000-5099").Status(206)
		for _, start := range []int{30000, 100, 5000} {
			if !strings.Contains(parts.Text, film[start:start+100]) {
				s.Errorf("the part from %d is missing", start)
			}
		}
		s.Get("/other", bytesFrom(9000, 9001), `If-Range: "v0"`).Status(200).Body(film)
		getPart(s, 9000, 9001, `If-Range: "v1"`).Miss()
	})
}

func TestWholeAnswerToIfRangeIsStillSliced(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Config.Capacity = 8 * slice
		s.Get("/", bytesFrom(9000, 9001), `If-Range: "v0"`).Miss().Says("stored").Status(200).Body(film)
	})
}

func TestAnswerToIfRangeThatDescribesNoBodyIsNotStored(t *testing.T) {
	scenario.Each(t, map[string]int{"a bare part": 206, "a refusal": 412}, func(s *scenario.S, status int) {
		s.Config.SliceSize = slice
		s.Origin.Send(status, film[:slice], fresh, etag, fmt.Sprintf("Content-Range: bytes 0-%d/%d", slice-1, len(film)))
		s.Get("/", bytesFrom(5, 9), `If-Range: "v1"`).Miss().Status(status)
		serveFile(s, film, fresh)
		getPart(s, 5, 9).Miss().Says("stored").Has("Content-Type: text/plain")
		s.Origin.Last().Has(bytesFrom(0, slice))
	})
}

func TestRequestsForOneSliceCollapse(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		getPart(s, 0, 1)
		s.Origin.Hold()
		first := s.Start("/", bytesFrom(5*slice, 7*slice))
		call := s.Origin.Next()
		call.Head(206, etag, fmt.Sprintf("Content-Range: bytes %d-%d/%d", 5*slice, 7*slice-1, len(film)), length(2*slice))
		call.Write(film[5*slice : 5*slice+100])
		responses := []*scenario.Response{first.Next()}
		for range 5 {
			responses = append(responses, s.Start("/", bytesFrom(5*slice, 7*slice)).Next().Says("collapsed"))
		}
		call.Write(film[5*slice+100 : 7*slice])
		for _, r := range responses {
			r.Finish().Body(film[5*slice : 7*slice])
		}
		s.Origin.Called(2)
	})
}

func TestFileLargerThanTheCacheKeepsItsPopularParts(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.SliceSize = 512*kib, 32*kib
		content := noise(2 * mib)
		serveFile(s, content, fresh)
		s.Get("/").Miss().Body(content)
		for range 4 {
			s.Get("/", bytesFrom(mib, mib+100*kib)).Body(content[mib : mib+100*kib])
		}
		s.Get("/", bytesFrom(mib, mib+100*kib)).Hit()
		nothingInFlight(s)
	})
}

func TestChangedObjectIsNeverMixed(t *testing.T) {
	next := strings.Repeat("n", len(film))
	scenario.Each(t, map[string][2]fields{
		"tag":  {{fresh, etag}, {fresh, `ETag: "v2"`}},
		"date": {{fresh, "Last-Modified: " + date(-100)}, {fresh, "Last-Modified: " + date(-50)}},
	}, func(s *scenario.S, versions [2]fields) {
		s.Config.SliceSize = slice
		serveVersion(s, film, versions[0]...)
		getPart(s, 0, 2*slice).Miss()
		s.Get("/begun", bytesFrom(0, 2*slice))
		serveVersion(s, next, versions[1]...)

		s.Get("/", bytesFrom(5*slice, 6*slice)).Status(206).Body(next[:slice])
		s.Get("/", bytesFrom(0, slice)).Miss().Body(next[:slice])

		s.Start("/begun").Next().Reads(film[:2*slice]).Breaks()
		s.Get("/begun").Miss().Body(next)
		if stored := s.Proxy().Status().BodyBytes; stored > int64(len(next)+2*slice+200) {
			s.Errorf("%d bytes are stored, so old slices have stayed", stored)
		}
	})
}

func TestOriginThatIgnoresIfRangeMixesNothing(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		getPart(s, 0, slice)
		s.Origin.Send(206, strings.Repeat("n", len(film)-slice), fresh, `ETag: "v2"`,
			fmt.Sprintf("Content-Range: bytes %d-%d/%d", slice, len(film)-1, len(film)))
		s.Start("/").Next().Reads(film[:slice]).Breaks()
	})
}

func TestObjectWithoutAStrongValidatorIsHandledWhole(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"none": {fresh}, "weak": {fresh, `ETag: W/"v1"`}, "changed this second": {fresh, "Last-Modified: " + date(0)},
	}, func(s *scenario.S, sent fields) {
		s.Config.SliceSize = slice
		serveVersion(s, film, sent...)
		getPart(s, 9000, 9100).Miss().Says("detail=range")
		getPart(s, len(film)-100, len(film)).Miss()
		s.Origin.Last().Lacks("Range")
		s.Get("/").Hit().Body(film)
	})
}

func TestOriginThatIgnoresRangeIsHandledWhole(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Origin.Send(200, film, fresh, etag)
		getPart(s, len(film)-100, len(film)).Miss()
		s.Get("/").Hit().Body(film)

		// This one promised ranges, and is found out by the first slice that is missing.
		serveFile(s, film, fresh)
		s.Get("/later", bytesFrom(0, 1))
		s.Origin.Send(200, film, fresh, etag, "Accept-Ranges: bytes")
		s.Get("/later", bytesFrom(9000, 20000)).Miss().Body(film[9000:20000])
		s.Get("/later").Miss().Body(film)
		s.Get("/later").Hit().Body(film)
	})
}

func TestPartThatCannotBeStoredStillAnswersItsClient(t *testing.T) {
	scenario.Each(t, map[string]string{"private": cc("private"), "too large": fresh}, func(s *scenario.S, field string) {
		s.Config.SliceSize, s.Config.Limits.ObjectSize = slice, 5*slice
		serveFile(s, film, field)
		getPart(s, 9000, 20000).Miss()
		getPart(s, 9000, 20000).Miss()
		s.Get("/other", bytesFrom(9000, 9001), `If-Range: "v0"`).Status(200).Body(film)
	})
}

func TestSlicesForOneClientAloneAreNotStored(t *testing.T) {
	scenario.Each(t, named(cc("private"), "Vary: Cookie", "Vary: *"), func(s *scenario.S, field string) {
		s.Config.SliceSize = slice
		serveFile(s, film, fresh, "Vary: Origin")
		getPart(s, 0, 1)
		getPart(s, 9*slice, 10*slice).Miss()
		getPart(s, 9*slice, 10*slice).Hit()
		serveFile(s, film, field)
		getPart(s, slice+5, 5*slice, "Cookie: user=1").Miss()
		getPart(s, slice+5, 5*slice).Miss()
		nothingInFlight(s)
	})
}

func TestRefusedOrFailedRequestForSlicesKeepsTheObject(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		getPart(s, 0, 1)
		s.Origin.Reply(403)
		s.Get("/", bytesFrom(9000, 9001)).Status(403)
		s.Origin.Down()
		s.Get("/", bytesFrom(9000, 9001)).Status(502)
		getPart(s, 0, 1).Hit()
	})
}

func TestCutOffSliceIsNotStored(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Origin.Hold()
		client := s.Start("/")
		call := s.Origin.Next()
		call.Head(200, fresh, etag, "Accept-Ranges: bytes", length(len(film)))
		call.Write(film[:slice+7])
		response := client.Next().Reads(film[:slice+7])
		s.Origin.Down()
		call.HangUp()
		response.Breaks()
		serveFile(s, film, fresh)
		getPart(s, 0, slice).Hit()
		getPart(s, slice, slice+1).Miss()
		nothingInFlight(s)
	})
}

// An origin gives up on a response that is not read, as when a viewer pauses a film.
func TestRunThatTheOriginDroppedDuringAPauseIsAskedForAgain(t *testing.T) {
	const size, sliceSize = 17 * mib, 16 * mib // a slice is more than sockets can buffer
	content := strings.Repeat(noise(mib), 17)
	scenario.Each(t, map[string]int{"at the first byte": sliceSize, "in mid-body": sliceSize - 5}, func(s *scenario.S, start int) {
		s.Config.SliceSize, s.Config.Limits.BytesInFlight = sliceSize, 8*size
		s.Origin.Hold()
		paused := s.Start("/")
		call := s.Origin.Next()
		call.Head(200, fresh, etag, "Accept-Ranges: bytes", length(size))
		call.Write(content[:sliceSize])
		s.Eventually("the first slice is stored", func() bool { return s.Proxy().Status().BodyBytes >= sliceSize })
		s.Advance(10 * time.Second)
		call.HangUp()

		serveFile(s, content, fresh)
		s.Get("/", bytesFrom(start, start+10)).Status(206).Body(content[start : start+10])
		paused.Next().Reads(content[:sliceSize+10])
		paused.Close()
	})
}

func TestSeekDoesNotWaitForAWholeObjectFromAnOriginThatServesRanges(t *testing.T) {
	const size = 64 * mib
	scenario.Run(t, func(s *scenario.S) {
		viewer := s.Start("/", "Range: bytes=0-")
		call := s.Origin.Next()
		call.Head(206, fresh, fmt.Sprintf("Content-Range: bytes 0-%d/%d", size-1, size), length(size))
		call.Write("x")
		viewer.Next().Reads("x")

		seeker := s.Start("/", bytesFrom(size-3, size))
		s.Origin.Next().Has(bytesFrom(size-3, size)).Send(206, "end", fmt.Sprintf("Content-Range: bytes %d-%d/%d", size-3, size-1, size))
		seeker.Response().Status(206).Body("end")
		call.HangUp()
	})
}

func TestClientThatLeavesStopsTheDownload(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := s.Start("/")
		call := s.Origin.Next()
		call.Head(200, fresh, etag, "Accept-Ranges: bytes", length(1<<40))
		call.Write("x")
		client.Next().Reads("x")
		client.Close()
		piece := noise(64 * kib)
		for sent := 0; call.Write(piece); sent += len(piece) {
			if sent > 64*mib {
				s.Fatal("the proxy keeps reading a film for nobody")
			}
		}
		nothingInFlight(s)
	})
}

func TestSlowViewerLeavesTheOriginsConnectionsToOthers(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Limits.OriginConnections, s.Config.Timeouts.Connect = 1, scenario.Patience/2
		viewer := s.Start("/film")
		call := s.Origin.Next()
		call.Head(200, fresh, etag, "Accept-Ranges: bytes", length(1<<40))
		go func() {
			for piece := noise(mib); call.Write(piece); {
			}
		}()
		viewer.Next()
		s.Origin.Reply(200, fresh)
		s.Get("/page").Status(200)
		viewer.Close()
	})
}

func TestRevalidationActsOnAllSlices(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Get("/").Miss()
		s.Advance(expiry)
		getPart(s, 9000, 9001).Miss().Says("fwd-status=304")
		s.Get("/").Hit().Body(film)
		s.Advance(expiry)
		s.Do("HEAD", "/").Miss()
		s.Get("/").Hit().Body(film)

		s.Advance(expiry)
		next := strings.Repeat("n", len(film))
		serveVersion(s, next, fresh, `ETag: "v2"`)
		s.Get("/", bytesFrom(0, 1)).Miss().Body("n")
		s.Get("/").Body(next)
	})
}

func TestPurgeAndInvalidationActOnAllSlices(t *testing.T) {
	scenario.Each(t, map[string]proxy.Purge{
		"url": {URL: "/"}, "prefix": {Prefix: "/"}, "tag": {Tag: "films"}, "all": {All: true}, "PUT": {},
	}, func(s *scenario.S, purge proxy.Purge) {
		s.Config.SliceSize = slice
		serveFile(s, film, fresh, "Surrogate-Key: films")
		s.Get("/").Miss()
		if s.Case == "PUT" {
			s.Origin.Reply(204)
			s.Do("PUT", "/")
		} else {
			s.Purge(purge, 1)
		}
		if left := s.Proxy().Status().Bytes; left != 0 {
			s.Errorf("%d bytes are left", left)
		}
	})
}

func TestPrivateSlicesAreNotServedOnceSharingThemIsWithdrawn(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{ForceTTL: seconds(600), SharePrivate: true}}
		serveVersion(s, strings.Repeat("a", len(film)), cc("private"), `ETag: "v1"`)
		s.Get("/").Miss()
		s.Get("/").Hit()

		s.Config.Rules[0].SharePrivate = false
		s.Reload()
		serveVersion(s, film, fresh, `ETag: "v1"`)
		getPart(s, 0, slice).Miss()
		getPart(s, 3*slice, 4*slice)
	})
}

func TestVariantsShareNoSlices(t *testing.T) {
	sliced(t, func(s *scenario.S) {
		serveFile(s, film, fresh, "Vary: Cookie")
		s.Get("/", "Cookie: a").Miss()
		other := strings.Repeat("b", len(film))
		serveFile(s, other, fresh, "Vary: Cookie")
		s.Get("/", "Cookie: b", bytesFrom(0, 1)).Miss()
		s.Get("/", "Cookie: b").Body(other)
		s.Get("/", "Cookie: a").Hit().Body(film)
	})
}

func TestSnapshotHoldsSlices(t *testing.T) {
	const sample = "testdata/snapshot-2"
	sliced(t, func(s *scenario.S) {
		s.SkipBridged()
		// Keys hold a digest of the origin's URL, which must be the sample's.
		s.Config.Origin = ""
		s.Config.Origins = map[string]proxy.Origin{"app": {URL: "http://app.test", Addresses: []string{s.Origin.Addr}}}
		s.Config.Routes = []proxy.Route{{Origin: "app"}}
		getPart(s, slice, 3*slice).Miss()
		var saved bytes.Buffer
		_, err := s.Proxy().SaveSnapshot(&saved)
		s.Must(err)
		if os.Getenv("WRITE_SAMPLE") != "" {
			s.Must(os.WriteFile(sample, saved.Bytes(), 0o644))
		}
		kept, err := os.ReadFile(sample)
		s.Must(err)
		for _, snapshot := range [][]byte{saved.Bytes(), kept} {
			s.Purge(proxy.Purge{All: true}, 1)
			_, err = s.Proxy().LoadSnapshot(bytes.NewReader(snapshot))
			s.Must(err)
			getPart(s, slice, 3*slice).Hit()
		}
	})
}

// Every byte of a version is its number plus its place, so a mix or a shift shows.
func TestSeekersGetOneVersionThroughEvictionsChangesAndPurges(t *testing.T) {
	const size, clients, requests = 40*slice + 17, 6, 60
	content := func(version int) []byte {
		body := make([]byte, size)
		for i := range body {
			body[i] = byte(version + i + i>>8)
		}
		return body
	}
	scenario.Each(t, map[string]int64{"room in flight": 0, "no room in flight": 3 * slice}, func(s *scenario.S, inFlight int64) {
		var version atomic.Int64
		origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			v := version.Load()
			w.Header().Set("Cache-Control", "max-age=60")
			w.Header().Set("ETag", fmt.Sprintf(`"%d"`, v))
			http.ServeContent(w, r, "film.bin", time.Time{}, bytes.NewReader(content(int(v))))
		}))
		defer origin.Close()
		s.Config.Origin, s.Config.SliceSize, s.Config.Capacity = origin.URL, slice, 20*slice
		s.Config.Limits.BytesInFlight = inFlight
		transport := new(http.Transport)
		defer transport.CloseIdleConnections()
		url := "http://" + s.Addr() + "/"

		var broken atomic.Int64
		var running sync.WaitGroup
		for seed := range uint64(clients) {
			running.Go(func() {
				random := rand.New(rand.NewPCG(seed, 1))
				for range requests {
					switch random.IntN(40) {
					case 0:
						version.Add(1)
					case 1:
						_, _ = s.Proxy().Purge(proxy.Purge{URL: "/", Soft: random.IntN(2) == 0})
					}
					start := random.IntN(size)
					end := min(start+1+random.IntN(12*slice), size)
					request, _ := http.NewRequest(http.MethodGet, url, nil)
					switch random.IntN(4) {
					case 0:
						start, end = 0, size
					case 1:
						end = size
						request.Header.Set("Range", fmt.Sprintf("bytes=%d-", start))
					default:
						request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", start, end-1))
					}
					response, err := transport.RoundTrip(request)
					if err != nil {
						broken.Add(1)
						continue
					}
					got, err := io.ReadAll(response.Body)
					response.Body.Close()
					v, tagErr := strconv.Atoi(strings.Trim(response.Header.Get("ETag"), `"`))
					want := content(v)[start:end]
					if tagErr != nil || !bytes.HasPrefix(want, got) || err == nil && len(got) != len(want) {
						s.Errorf("%d bytes from %d are not version %d: %s %v", len(got), start, v, response.Status, response.Header)
					}
					if err != nil {
						broken.Add(1)
					}
				}
			})
		}
		running.Wait()
		// A change may break each client's download once.
		if broken.Load() > clients*version.Load() {
			s.Errorf("%d downloads broke in %d changes", broken.Load(), version.Load())
		}
		nothingInFlight(s)
	})
}
