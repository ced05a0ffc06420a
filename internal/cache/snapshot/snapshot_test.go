package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/selector"
)

var (
	epoch     = time.Unix(2e9, 0).UTC()
	everybody = Filter{Meanings: map[string]bool{"meaning": true}, ObjectSize: 1 << 20}
)

func newStore(t testing.TB, capacity int64) *store.Store {
	s, err := store.New(selector.Config{Capacity: capacity}, store.Limits{ObjectSize: capacity, InFlight: capacity, Variants: 4}, func() time.Time { return epoch })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func put(t testing.TB, s *store.Store, target string, size int, response http.Header) *store.Entry {
	request, overrides := http.Header{"X": {"1"}}, new(httpcache.Overrides)
	response.Add("Cache-Control", "max-age=60")
	response.Set("Date", epoch.UTC().Format(http.TimeFormat))
	d, _ := httpcache.Describe(request, httpcache.Response{Status: 200, Fields: fields.FromHeader(response), Sent: epoch, Arrived: epoch}, overrides)
	body, err := store.ReadBody(strings.NewReader(strings.Repeat(target, size)), int64(size))
	e := store.NewEntry(target+" host http meaning", d, body)
	if refusal := s.Put(e, store.Offer{Since: s.Mark(), Request: request, Overrides: overrides}); err != nil || refusal != httpcache.None {
		t.Fatal(err, refusal)
	}
	return e
}

// sample is what testdata/v1.snapshot holds.
func sample(t testing.TB) *store.Store {
	s := newStore(t, 1<<20)
	popular := put(t, s, "/popular", 10, http.Header{"Age": {"7"}, "Cache-Control": {"stale-if-error=5"}})
	put(t, s, "/varied", 2100, http.Header{"Vary": {"X"}, "Etag": {`"v"`}})
	put(t, s, "/tagged", 0, http.Header{"Surrogate-Key": {"news"}})
	s.Purge(&store.Selection{Tags: []string{"news"}}, true)
	s.Touch(0, popular)
	return s
}

func save(t testing.TB, s *store.Store) []byte {
	var file bytes.Buffer
	if _, err := Write(&file, s); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func dump(s *store.Store) (lines []string) {
	for _, r := range s.Records() {
		e := r.Entry
		lines = append(lines, fmt.Sprintf("%s %q %q %+v %d %d %d %s", e.Key(), e.Variant(), e.Head(), e.Facts,
			e.ExpiredAt(), r.Hits, r.UselessAt, bytes.Join(e.Body().AppendPieces(nil), nil)))
	}
	return lines
}

func TestEverythingIsKept(t *testing.T) {
	version1, err := os.ReadFile("testdata/v1.snapshot")
	if err != nil {
		t.Fatal(err)
	}
	for name, file := range map[string][]byte{"written now": save(t, sample(t)), "version 1": version1} {
		s := newStore(t, 1<<20)
		if n, err := Read(bytes.NewReader(file), s, everybody); n != 3 || err != nil {
			t.Fatalf("%s: %d entries, %v", name, n, err)
		}
		if diff := cmp.Diff(dump(sample(t)), dump(s)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
		if n := s.Purge(&store.Selection{Tags: []string{"news"}}, false); n != 1 {
			t.Errorf("%s: the tag purges %d entries", name, n)
		}
	}
}

func TestAnyDamageRestoresNothing(t *testing.T) {
	file, s := save(t, sample(t)), newStore(t, 1<<20)
	refused := func(damaged []byte, what string, at int) {
		if _, err := Read(bytes.NewReader(damaged), s, everybody); err == nil || len(s.Records()) > 0 {
			t.Fatalf("%s at %d: error %v, %d entries", what, at, err, len(s.Records()))
		}
	}
	for at := 0; at < len(file); at += 1 + at/200 {
		flipped := bytes.Clone(file)
		flipped[at] ^= 1 << (at % 8)
		refused(flipped, "a flipped bit", at)
		refused(file[:at], "a cut", at)
	}
	refused(append(bytes.Clone(file), 0), "an added byte", len(file))
}

func TestErrorsNameTheCause(t *testing.T) {
	file := save(t, sample(t))
	for want, damaged := range map[string]string{
		"not a scion-proxy snapshot":              "version: 1\n",
		"has version 4":                           magic + "\x08",
		"entry 1 of 3: the snapshot is cut short": string(file[:600]),
	} {
		if _, err := Read(strings.NewReader(damaged), newStore(t, 1<<20), everybody); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSmallerCacheKeepsWhatWasHit(t *testing.T) {
	s := newStore(t, 1<<20)
	for i := range 100 {
		if e := put(t, s, fmt.Sprintf("/%02d", i), 1000, http.Header{}); i%10 == 0 {
			s.Touch(0, e)
			s.Touch(0, e)
		}
	}
	small := newStore(t, 30<<10)
	if n, err := Read(bytes.NewReader(save(t, s)), small, everybody); err != nil || n < 15 || n > 30 {
		t.Fatalf("%d entries, %v", n, err)
	}
	for i := 0; i < 100; i += 10 {
		if e, _ := small.Find(fmt.Appendf(nil, "/%02d host http meaning", i), nil); e == nil {
			t.Errorf("lost the popular entry %d", i)
		}
	}
}

func TestFilter(t *testing.T) {
	for want, filter := range map[int]Filter{0: {Meanings: map[string]bool{"other": true}, ObjectSize: 1 << 20}, 2: {Meanings: everybody.Meanings, ObjectSize: 100}} {
		if n, err := Read(bytes.NewReader(save(t, sample(t))), newStore(t, 1<<20), filter); n != want || err != nil {
			t.Errorf("%+v: %d entries, %v", filter, n, err)
		}
	}
}

func TestWriteReportsAFullDisk(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if errors.Is(err, os.ErrNotExist) {
		t.Skip("needs /dev/full")
	}
	defer full.Close()
	if _, err := Write(full, sample(t)); err == nil {
		t.Error("no error")
	}
}

func FuzzRead(f *testing.F) {
	file := save(f, sample(f))
	f.Add(file)
	f.Fuzz(func(t *testing.T, data []byte) {
		s := newStore(t, 3000)
		n, err := Read(bytes.NewReader(data), s, everybody)
		if len(s.Records()) != n || err != nil && n > 0 {
			t.Fatalf("%d entries reported, %d stored, and %v", n, len(s.Records()), err)
		}
	})
}
