package container

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestTableAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, want, used := NewTable[int](), map[uint64]int64{}, int64(0)
		stride := rapid.SampledFrom([]uint64{1, 4096, 1 << 32, 1<<32 + 1, math.MaxUint64}).Draw(t, "stride")
		for _, step := range rapid.SliceOfN(rapid.Uint64Range(0, 200), 0, 500).Draw(t, "steps") {
			key := step * stride
			size, present := want[key]
			switch id := table.Find(key); {
			case (id != None) != present:
				t.Fatalf("Find(%d) = %d", key, id)
			case present:
				if table.At(id).Size != size || table.Delete(id) != key {
					t.Fatalf("node %d is not key %d", id, key)
				}
				delete(want, key)
				used -= size
			default:
				n := table.At(table.Insert(key, int64(step)))
				if n.Value != 0 {
					t.Fatal("a new node has an old one's value")
				}
				n.Value, want[key] = 1, max(int64(step), 1)
				used += want[key]
			}
		}
		if table.Len() != len(want) || table.Used() != used {
			t.Fatalf("%d nodes of %d bytes, want %d of %d", table.Len(), table.Used(), len(want), used)
		}
	})
}

func TestRegularKeysSpreadOverTheBuckets(t *testing.T) {
	const keys = 20_000
	for shift := range 49 {
		table, probes := NewTable[struct{}](), 0
		for i := range uint64(keys) {
			table.Insert(i<<shift, 1)
		}
		for _, n := range table.All() {
			for id := n.chain; id != None; id = table.At(id).chain {
				probes++
			}
		}
		if probes > 3*keys {
			t.Errorf("multiples of 2^%d cost %d extra probes for %d keys", shift, probes, keys)
		}
	}
}

func TestByRecency(t *testing.T) {
	// The leaps take ages past one pass of the sort, and past 32 bits.
	for _, leap := range []uint64{1, 1 << 10, 1 << 29, 1 << 45} {
		random := rand.New(rand.NewPCG(leap, 0))
		table := NewTable[struct{}]()
		var want []uint64
		for range 3000 {
			key := random.Uint64N(500)
			table.clock += random.Uint64N(leap)
			if id := table.Find(key); id == None {
				table.Insert(key, 1)
			} else {
				table.Touch(id)
			}
			want = append(slices.DeleteFunc(want, func(k uint64) bool { return k == key }), key)
		}
		var got []uint64
		for n := range table.ByRecency() {
			got = append(got, n.Key)
		}
		if !slices.Equal(got, want) {
			t.Errorf("wrong order with leaps of %d", leap)
		}
	}
}

func TestHitsSaturate(t *testing.T) {
	table := NewTable[struct{}]()
	id := table.Insert(1, 1)
	table.At(id).Hits = math.MaxUint32
	if hits := table.Touch(id).Hits; hits != math.MaxUint32 {
		t.Errorf("hits wrapped to %d", hits)
	}
}

func TestHeapAgreesWithASearch(t *testing.T) {
	type entry struct {
		id       ID
		priority float64
		tie      uint64
	}
	priorities := []float64{math.Inf(-1), -1e300, -1.5, 0, 1e-310, 1, 1.5, 1e300, math.Inf(1)}
	random := rand.New(rand.NewPCG(1, 0))
	var heap Heap
	var want []entry
	for range 20_000 {
		e := entry{1 + random.Uint32N(200), priorities[random.IntN(len(priorities))], random.Uint64()}
		switch i := slices.IndexFunc(want, func(w entry) bool { return w.id == e.id }); {
		case i < 0:
			heap.Push(e.id, e.priority, e.tie)
			want = append(want, e)
		case random.IntN(2) == 0 || len(want) == 1:
			heap.Update(e.id, e.priority, e.tie)
			want[i] = e
		default:
			heap.Remove(e.id)
			want = slices.Delete(want, i, i+1)
		}
		least := slices.MinFunc(want, func(a, b entry) int {
			return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(a.tie, b.tie))
		})
		if id, priority, tie := heap.Min(); (entry{id, priority, tie}) != least {
			t.Fatalf("Min is %d (%v, %d), want %+v", id, priority, tie, least)
		}
	}
}

func TestSequenceAgreesWithASlice(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	var s Sequence
	var want []ID
	next := ID(1)
	// Three levels deep, down to nothing, and up again.
	for _, goal := range []int{3000, 0, 1500, 40, 0} {
		for len(want) != goal {
			grow := (len(want) < goal) == (random.IntN(4) > 0)
			if grow || len(want) == 0 {
				place := []int{0, len(want), random.IntN(len(want) + 1)}[random.IntN(3)]
				s.Insert(next, place)
				want = slices.Insert(want, place, next)
				next++
			} else {
				place := random.IntN(len(want)) * random.IntN(2)
				if got := s.Remove(want[place]); got != place {
					t.Fatalf("removed from place %d, want %d", got, place)
				}
				want = slices.Delete(want, place, place+1)
			}
			if len(want) == 0 {
				continue
			}
			place, places := random.IntN(len(want)), random.IntN(len(want)+1)>>random.IntN(10)
			id := want[place]
			s.Lift(id, places)
			want = slices.Insert(slices.Delete(want, place, place+1), min(place+places, len(want)-1), id)
			if s.Bottom() != want[0] || s.Len() != len(want) {
				t.Fatalf("bottom %d of %d, want %d of %d", s.Bottom(), s.Len(), want[0], len(want))
			}
		}
	}
}

func TestSequenceStaysCompactWhenStragglersAreLeftBehind(t *testing.T) {
	const nodes = 5000
	var s Sequence
	for id := range ID(nodes) {
		s.Insert(id, s.Len())
	}
	for first := ID(0); first < nodes; first += 100 {
		for id := first; id < nodes; id++ {
			if id%50 != first/100 {
				s.Lift(id, nodes)
			}
		}
	}
	if len(s.blocks) > nodes/sparse {
		t.Errorf("%d blocks for %d nodes", len(s.blocks), nodes)
	}
}

func TestGhostForgetsItsOldestToFit(t *testing.T) {
	g := NewGhost()
	g.Add(1, 4, 10)
	g.AddNote(2, 4, 10, 77)
	g.Add(3, 4, 10)
	g.Add(4, 11, 10)
	if g.Bytes() != 8 || g.Oldest() != 2 || g.Remove(1) || g.Remove(4) {
		t.Errorf("%d bytes from key %d, want keys 2 and 3", g.Bytes(), g.Oldest())
	}
	if note, ok := g.TakeNote(2); !ok || note != 77 || g.Remove(2) {
		t.Errorf("TakeNote = %d, %t", note, ok)
	}
}

func TestPoolPicksEveryMemberAndNoOther(t *testing.T) {
	var p Pool
	for id := range ID(6) {
		p.Add(id)
	}
	p.Remove(1)
	p.Remove(4)
	got := []ID{p.Pick(0), p.Pick(1 << 30), p.Pick(2 << 30), p.Pick(math.MaxUint32)}
	if slices.Sort(got); !slices.Equal(got, []ID{0, 2, 3, 5}) {
		t.Errorf("picked %v", got)
	}
}

func TestSketch(t *testing.T) {
	var s Sketch
	s.Increment(1)
	if s.Frequency(1) != 0 {
		t.Error("a sketch without counters counted")
	}
	if !s.Grow(1000) || s.Grow(1024) {
		t.Error("1,000 keys should give a width of 1,024")
	}
	s.Raise(2, 9)
	s.Raise(2, 3)
	for seen := 1; seen <= 20; seen++ {
		if s.Increment(1); s.Frequency(1) != min(seen, maxFrequency) {
			t.Fatalf("frequency %d after %d increments", s.Frequency(1), seen)
		}
	}
	if s.Frequency(2) != 9 || s.Frequency(3) != 0 || s.tally != maxFrequency {
		t.Fatalf("frequencies %d and %d, tally %d", s.Frequency(2), s.Frequency(3), s.tally)
	}
	s.tally = sketchPeriod*1024 - 1
	s.Increment(3)
	// Twelve counters were odd.
	if s.Frequency(1) != 7 || s.Frequency(2) != 4 || s.tally != sketchPeriod*1024/2-3 {
		t.Errorf("after halving: frequencies %d and %d, tally %d", s.Frequency(1), s.Frequency(2), s.tally)
	}
}

func TestPercentRoundsDownWithoutOverflow(t *testing.T) {
	if small, large := Percent(199, 90), Percent(math.MaxInt64, 99); small != 179 || large != 9131138316486228048 {
		t.Errorf("got %d and %d", small, large)
	}
}
