package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	_ "github.com/scion-cache/scion-proxy/internal/testkit/testenv/seeded"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

var epoch = time.Unix(2e9, 0)

type fixture struct {
	*Store
	elapsed atomic.Int64
}

func newFixture(config selector.Config, inFlight int64) *fixture {
	f := new(fixture)
	var err error
	limits := Limits{ObjectSize: config.Capacity, InFlight: inFlight, Variants: 3}
	if f.Store, err = New(config, limits, func() time.Time { return epoch.Add(time.Duration(f.elapsed.Load())) }); err != nil {
		panic(err)
	}
	return f
}

func keyOf(target, host int) string { return fmt.Sprintf("/%d host%d http meaning", target, host) }

func content(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func (f *fixture) begin(key string, length int64, request, response http.Header) (*Fill, httpcache.Reason) {
	if response["Cache-Control"] == nil {
		response.Set("Cache-Control", "max-age=60")
	}
	overrides := new(httpcache.Overrides)
	d, refusal := httpcache.Describe(request, httpcache.Response{Status: 200, Fields: fields.FromHeader(response), Sent: f.now(), Arrived: f.now()}, overrides)
	if refusal != httpcache.None {
		panic(refusal)
	}
	return f.Begin(Share{Held: new(atomic.Int64)}, key, d, length, Offer{Since: f.Mark(), Request: request, Overrides: overrides})
}

func (f *fixture) fill(key string, size int, response http.Header) {
	if fill, _ := f.begin(key, int64(size), nil, response); fill != nil {
		_ = fill.Run(context.Background(), bytes.NewReader(make([]byte, size)))
	}
}

func (f *fixture) entries() []*Entry {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.index.entries()
}

func noFlush() error { return nil }

// audit checks that every structure tells the same story.
func (f *fixture) audit() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if free := f.capacity - f.counts.Bytes; f.freeRoom() != free {
		return fmt.Errorf("%d bytes are free, but fills are told of %d", free, f.freeRoom())
	}
	var charged, bodies int64
	var links, queued, scoped int
	all := f.index.entries()
	recount := compactor{classes: make([]sizeClass, len(classSizes))}
	for _, e := range all {
		recount.count(e, 1)
		charged, bodies, links = charged+e.charge(), bodies+e.Size(), links+len(f.links[e])
		if e.expiryIndex > 0 && f.expiries[e.expiryIndex-1].entry == e {
			queued++
		}
		if !e.listedByTarget {
			scoped++
		}
	}
	for _, link := range f.tagged {
		for ; link != nil; link = link.next {
			links--
		}
	}
	for i, class := range f.compactor.classes {
		if class.live != recount.classes[i].live {
			return fmt.Errorf("size %d has %d bytes, but the accounts say %d", classSizes[i], recount.classes[i].live, class.live)
		}
	}
	for _, n := range f.scopes {
		scoped -= *n
	}
	for i := 1; i < len(f.expiries); i++ {
		if f.expiries[i].at < f.expiries[(i-1)/2].at {
			return errors.New("the expiry queue is no heap")
		}
	}
	got := fmt.Sprint(len(all), len(all), charged, charged, bodies, queued, links, scoped, charged <= f.capacity)
	want := fmt.Sprint(f.policy.Len(), f.counts.Objects, f.policy.Used(), f.counts.Bytes, f.counts.BodyBytes, len(f.expiries), 0, 0, true)
	if got != want {
		return fmt.Errorf("found %s, but the accounts say %s", got, want)
	}
	return nil
}

func TestAccountsBalance(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		config := selector.Config{Capacity: 400 << 10, Policy: rapid.SampledFrom(policy.Names()).Draw(t, "policy")}
		f := newFixture(config, 128<<10)
		defer f.Close()
		for host := range rapid.SampledFrom([]int{0, commonScopes}).Draw(t, "scopes") {
			f.fill(keyOf(0, 100+host), 1, http.Header{"Etag": {`"a"`}})
		}
		var pinned []Body
		key := rapid.Custom(func(t *rapid.T) string {
			return keyOf(rapid.IntRange(0, 5).Draw(t, "target"), rapid.IntRange(0, 1).Draw(t, "host"))
		})
		request := rapid.Map(rapid.StringMatching("[a-e]"), func(s string) http.Header { return http.Header{"X": {s}} })
		t.Repeat(map[string]func(*rapid.T){
			"fill": func(t *rapid.T) {
				size := rapid.OneOf(rapid.IntRange(0, 9000), rapid.IntRange(0, 300<<10)).Draw(t, "size")
				response := http.Header{"Surrogate-Key": {rapid.StringMatching("([ab] ){0,3}").Draw(t, "tags")}}
				response.Set("Vary", rapid.SampledFrom([]string{"", "X", "X", "X, Y"}).Draw(t, "vary"))
				fill, _ := f.begin(key.Draw(t, "key"), rapid.SampledFrom([]int64{int64(size), -1, int64(size) + 1}).Draw(t, "length"), request.Draw(t, "request"), response)
				if fill != nil {
					_ = fill.Run(context.Background(), bytes.NewReader(content(size)))
				}
			},
			"hit": func(t *rapid.T) {
				if e, _ := f.Find([]byte(key.Draw(t, "key")), request.Draw(t, "request")); e != nil {
					f.Touch(0, e)
					f.Pin(e.Body())
					pinned = append(pinned, e.Body())
				}
			},
			"purge": func(t *rapid.T) {
				selection := rapid.SampledFrom([]*Selection{
					{Tags: []string{"a", "b"}}, {Patterns: []Pattern{{TargetSubject, regexp.MustCompile("[14]$")}}},
					{}, {Tags: []string{"a"}}, {Targets: []string{"/1", "/2", "/1"}}, {Prefixes: []string{"/3"}}, {Hosts: []string{"host0"}, Targets: []string{"/0"}},
				}).Draw(t, "selection")
				covered := func() (n int) {
					for _, e := range f.entries() {
						if selection.covers(e) {
							n++
						}
					}
					return n
				}
				if before, purged := covered(), f.Purge(selection, false); purged != before || covered() != 0 {
					t.Fatalf("purged %d of %d, leaving %d", purged, before, covered())
				}
			},
			"move": func(*rapid.T) { f.moveAll() },
			"age": func(*rapid.T) {
				f.elapsed.Add(int64(40 * time.Second))
				f.mu.Lock()
				defer f.mu.Unlock()
				f.reclaimSome()
			},
			"reconfigure": func(t *rapid.T) {
				config.Capacity, config.Policy = rapid.Int64Range(50<<10, 600<<10).Draw(t, "capacity"), rapid.SampledFrom(policy.Names()).Draw(t, "policy")
				if err := f.Reconfigure(config, *f.limits.Load()); err != nil {
					t.Fatal(err)
				}
			},
			"": func(t *rapid.T) {
				if err := f.audit(); err != nil {
					t.Fatal(err)
				}
			},
		})
		for _, body := range pinned {
			if got := bytes.Join(body.AppendPieces(nil), nil); !bytes.Equal(got, content(len(got))) {
				t.Fatalf("a body of %d bytes is not what was filled", len(got))
			}
			f.Unpin(body)
		}
		if n := f.inFlight.Load(); n != 0 {
			t.Fatalf("%d bytes are still in flight", n)
		}
	})
}

func TestEveryReaderGetsTheWholeBody(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := newFixture(selector.Config{Capacity: 512 << 10, Policy: "lru"}, 256<<10)
		defer f.Close()
		want := content(rapid.OneOf(rapid.IntRange(0, 20000), rapid.IntRange(0, 1<<20)).Draw(t, "size"))
		fill, _ := f.begin(keyOf(0, 0), rapid.SampledFrom([]int64{int64(len(want)), -1}).Draw(t, "length"), nil, http.Header{})
		if fill == nil {
			return
		}
		var readers sync.WaitGroup
		var got [3]bytes.Buffer
		var errs [3]error
		for i := range got {
			r := fill.NewReader()
			readers.Go(func() {
				defer r.Close()
				errs[i] = r.WriteRange(context.Background(), &got[i], noFlush, 0, math.MaxInt64)
			})
		}
		wrap := rapid.SampledFrom([]func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader}).Draw(t, "reader")
		_ = fill.Run(context.Background(), wrap(bytes.NewReader(want)))
		readers.Wait()
		for i := range got {
			if errs[i] != nil || !bytes.Equal(got[i].Bytes(), want) {
				t.Fatalf("a reader got %d of %d bytes, and %v", got[i].Len(), len(want), errs[i])
			}
		}
		if n := f.inFlight.Load(); n != 0 {
			t.Fatalf("%d bytes are still in flight", n)
		}
	})
}

type panicker struct{}

func (panicker) Read([]byte) (int, error) { panic("broken source") }

func TestFillThatPanicsFailsItsReaders(t *testing.T) {
	f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
	defer f.Close()
	fill, _ := f.begin(keyOf(0, 0), -1, nil, http.Header{})
	r := fill.NewReader()
	func() {
		defer func() { _ = recover() }()
		_ = fill.Run(t.Context(), io.MultiReader(bytes.NewReader(content(10)), panicker{}))
	}()
	if err := r.WriteRange(t.Context(), io.Discard, noFlush, 0, math.MaxInt64); err == nil {
		t.Error("the reader saw a clean end")
	}
	r.Close()
	if counts, _ := f.Status(); counts.Objects != 0 || counts.InFlight != 0 {
		t.Errorf("left behind: %+v", counts)
	}
}

func TestEvictedBodyIsInFlightWhileRead(t *testing.T) {
	f := newFixture(selector.Config{Capacity: 1 << 20, Policy: "lru"}, 512<<10)
	defer f.Close()
	f.fill(keyOf(0, 0), 768<<10, http.Header{})
	e, _ := f.Find([]byte(keyOf(0, 0)), nil)
	f.Pin(e.Body())
	if _, refusal := f.begin(keyOf(1, 0), 768<<10, nil, http.Header{}); refusal != httpcache.InFlightLimit {
		t.Errorf("a fill whose victim frees nothing got %q", refusal)
	}
	if counts, _ := f.Status(); counts.InFlight != 768<<10 || counts.Bytes != 0 {
		t.Errorf("while it is read: %+v", counts)
	}
	f.Unpin(e.Body())
	if f.fill(keyOf(1, 0), 768<<10, http.Header{}); len(f.entries()) != 1 || f.inFlight.Load() != 0 {
		t.Error("the room did not come back")
	}
}

func TestFillOvertakenByTooManyPurgesIsNotStored(t *testing.T) {
	for purges, stored := range map[int]int{purgeMemory - 1: 1, purgeMemory: 0} {
		f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
		fill, _ := f.begin(keyOf(0, 0), 1, nil, http.Header{})
		for range purges {
			f.Purge(&Selection{Tags: []string{"other"}}, false)
		}
		_ = fill.Run(t.Context(), bytes.NewReader(content(1)))
		if len(f.entries()) != stored {
			t.Errorf("after %d purges, %d entries", purges, len(f.entries()))
		}
		f.Close()
	}
}

func TestHitsNeedNoStoreLockAndCountWhatTheyDrop(t *testing.T) {
	f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
	defer f.Close()
	f.fill(keyOf(0, 0), 5000, http.Header{})
	f.mu.Lock()
	for range stripeLimit + 7 {
		e, _ := f.Find([]byte(keyOf(0, 0)), nil)
		f.Pin(e.Body())
		f.Touch(3, e)
		f.Unpin(e.Body())
	}
	f.mu.Unlock()
	if counts, status := f.Status(); counts.Dropped != 7 || status.Requests != stripeLimit+1 {
		t.Errorf("dropped %d, and the selector saw %d", counts.Dropped, status.Requests)
	}
}

func TestResidentIsFoundWhileTheIndexChanges(t *testing.T) {
	f := newFixture(selector.Config{Capacity: 1 << 30, Policy: "lru"}, 1<<20)
	defer f.Close()
	const steady = 500
	for i := range steady {
		f.fill(keyOf(i, 0), 1, http.Header{})
	}
	var done atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		defer done.Store(true)
		for i := range 20000 {
			f.fill(keyOf(i, 1), 1, http.Header{})
			f.fill(keyOf(i%steady, 0), 1, http.Header{})
		}
		f.Purge(&Selection{Hosts: []string{"host1"}}, false)
	})
	for i := 0; !done.Load(); i++ {
		if e, _ := f.Find([]byte(keyOf(i%steady, 0)), nil); e == nil {
			t.Errorf("lost entry %d", i%steady)
			break
		}
	}
	writer.Wait()
}

func TestShadowsCountARefetchAsAMiss(t *testing.T) {
	f := newFixture(selector.Config{Capacity: 1 << 20, WatchShadows: true}, 1<<20)
	defer f.Close()
	for range 10 {
		f.fill(keyOf(0, 0), 100, http.Header{"Etag": {`"a"`}})
		f.elapsed.Add(int64(time.Hour))
	}
	_, status := f.Status()
	for _, shadow := range status.Shadows {
		if shadow.HitRatio != 0 {
			t.Errorf("every request went to the origin, but %+v", shadow)
		}
	}
}

func TestPurgeReachesAnObjectThatOnlyAShadowHolds(t *testing.T) {
	for host, spared := range map[string]bool{"host0": false, "another": true} {
		f := newFixture(selector.Config{Capacity: 100 << 10, Policy: "lru", WatchShadows: true}, 1<<20)
		// LRU evicts the small object; a shadow that counts bytes keeps it.
		f.fill(keyOf(0, 0), 10, http.Header{})
		for i := 1; i <= 3; i++ {
			f.fill(keyOf(i, 0), 40<<10, http.Header{})
		}
		if n := f.Purge(&Selection{Hosts: []string{host}, Targets: []string{"/0"}}, false); n != 0 {
			t.Fatalf("the store still held %d entries", n)
		}
		f.fill(keyOf(0, 0), 10, http.Header{})
		_, status := f.Status()
		if hit := slices.ContainsFunc(status.Shadows, func(s selector.Shadow) bool { return s.HitRatio > 0 }); hit != spared {
			t.Errorf("after a purge on %s the shadows are %+v", host, status.Shadows)
		}
		f.Close()
	}
}

func TestChargeCoversTheHeap(t *testing.T) {
	for size, count := range map[int]int{100: 40000, 3000: 8000, 33 << 10: 1000} {
		f := newFixture(selector.Config{Capacity: 1 << 40}, 1<<30)
		before, _ := heap()
		for i := range count {
			f.fill(keyOf(i, 0), size, http.Header{"Etag": {`"0123456789abcdef"`}, "Content-Type": {"text/html; charset=utf-8"}})
		}
		counts, _ := f.Status()
		live, _ := heap()
		used, overhead := live-before, (counts.Bytes-counts.BodyBytes)/int64(count)
		t.Logf("%d-byte bodies: charged %d more each, and took %d more", size, overhead, (used-counts.BodyBytes)/int64(count))
		if used > counts.Bytes*103/100 || size == 100 && overhead > 500 {
			t.Errorf("%d-byte bodies: %d bytes of heap for %d charged, %d an entry", size, used, counts.Bytes, overhead)
		}
		f.Close()
	}
}

// The collector does not look inside a small entry's allocation.
func TestEntryHasNoPointer(t *testing.T) {
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if typ.Kind() == reflect.Struct {
			for field := range typ.Fields() {
				check(field.Type)
			}
		} else if typ.Kind() > reflect.Uint64 {
			t.Errorf("Entry holds a %v", typ)
		}
	}
	check(reflect.TypeFor[Entry]())
}
