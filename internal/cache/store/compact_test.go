package store

import (
	"bytes"
	"net/http"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/selector"
)

// heap returns the live bytes, and the holes between them.
func heap() (live, holes int64) {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc), int64(m.HeapInuse - m.HeapAlloc)
}

func (f *fixture) find(target int) *Entry {
	e, _ := f.Find([]byte(keyOf(target, 0)), nil)
	return e
}

// Left where they are, the survivors would keep holes of about half the capacity.
func TestSurvivorsOfAShiftInSizeLeaveFewHoles(t *testing.T) {
	const capacity, large, keepOneIn = 16 << 20, 64 << 10, 3
	for _, size := range []int{1000, 6500} {
		_, before := heap()
		f := newFixture(selector.Config{Capacity: capacity, Policy: "lru"}, 1<<20)
		count := capacity / (size + 700)
		for i := range count {
			f.fill(keyOf(i, 0), size, http.Header{})
		}
		for round := range 8 {
			for i := 0; i < count; i += keepOneIn {
				e := f.find(i)
				if e == nil {
					t.Fatalf("%d bytes: survivor %d is lost", size, i)
				}
				f.Touch(0, e)
			}
			for i := range capacity / 6 / large {
				f.fill(keyOf(i, 1+round), large, http.Header{})
			}
			runtime.GC()
		}
		_, holes := heap()
		if t.Logf("%d bytes: holes of %d", size, holes-before); holes-before > capacity/4 {
			t.Errorf("%d bytes: too many holes", size)
		}
		if err := f.audit(); err != nil {
			t.Error(err)
		}
		f.Close()
	}
}

func TestTablesShrinkWhenObjectsBecomeFew(t *testing.T) {
	if testing.Short() {
		t.Skip("too many objects for -short")
	}
	before, _ := heap()
	f := newFixture(selector.Config{Capacity: 1 << 30}, 1<<20)
	defer f.Close()
	fill := func(target, host int) {
		f.fill(keyOf(target, host), 1, http.Header{"Surrogate-Key": {strconv.Itoa(target)}})
	}
	fill(0, 0)
	for i := range minShrink + 1 {
		fill(i, 1)
	}
	f.Purge(&Selection{Hosts: []string{"host1"}}, false)
	fill(1, 0)
	live, _ := heap()
	if t.Logf("two entries take %d bytes", live-before); live-before > 1<<20 {
		t.Error("the tables have kept their size")
	}
	if err := f.audit(); err != nil || f.Purge(&Selection{Tags: []string{"0"}}, false) != 1 {
		t.Errorf("the survivor is lost (%v)", err)
	}
}

// moveAll moves every entry at least once.
func (f *fixture) moveAll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, e := range f.index.entries() {
		for f.held(e) == e {
			f.compactor.plan()
			for i := range f.compactor.classes {
				f.compactor.classes[i].emptied = 0.5
			}
			f.move(e)
		}
	}
	f.compactor.shardsLeft = 0
}

func TestMovedEntryIsTheSameEntry(t *testing.T) {
	for _, size := range []int{0, 1000, 2048, 15_000, 300_000} {
		f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
		fill, _ := f.begin(keyOf(0, 0), int64(size), nil, http.Header{"Surrogate-Key": {"a"}})
		_ = fill.Run(t.Context(), bytes.NewReader(content(size)))
		original := f.find(0)
		f.Purge(&Selection{Tags: []string{"a"}}, true)
		before := f.Records()[0]
		f.moveAll()

		after := f.Records()[0]
		e := after.Entry
		if e == original || e.Head() != original.Head() || e.Facts != original.Facts || e.ExpiredAt() != epoch.UnixNano() ||
			after.UselessAt != before.UselessAt || after.Charge() != before.Charge() {
			t.Errorf("%d bytes: %+v became %+v", size, before, after)
		}
		for _, holder := range []*Entry{original, e} {
			if !bytes.Equal(bytes.Join(holder.Body().AppendPieces(nil), nil), content(size)) {
				t.Errorf("%d bytes: the body changed", size)
			}
		}
		if err := f.audit(); err != nil || f.inFlight.Load() != 0 {
			t.Errorf("%d bytes: %v, with %d in flight", size, err, f.inFlight.Load())
		}
		if n := f.Purge(&Selection{Tags: []string{"a"}}, false); n != 1 {
			t.Errorf("%d bytes: its tag purged %d entries", size, n)
		}
		f.Close()
	}
}

func TestWhatWasMeantForAnEntryReachesItsCopy(t *testing.T) {
	for name, act := range map[string]func(*fixture, *Entry){
		"remove": func(f *fixture, e *Entry) { f.Remove(e) },
		"expire": func(f *fixture, e *Entry) { f.Expire(e) },
		"purge":  func(f *fixture, e *Entry) { f.visit([]*Entry{e}, new(Selection).covers, f.remove) },
	} {
		f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
		fresh := func() bool { e := f.find(0); return e != nil && e.ExpiredAt() == 0 }
		f.fill(keyOf(0, 0), 10, http.Header{})
		original := f.find(0)
		f.moveAll()
		if act(f, original); fresh() {
			t.Errorf("%s missed the copy", name)
		}
		f.elapsed.Add(int64(time.Second))
		f.fill(keyOf(0, 0), 10, http.Header{})
		if act(f, original); !fresh() {
			t.Errorf("%s struck the successor", name)
		}
		f.Close()
	}
}
