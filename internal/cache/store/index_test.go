package store

import (
	"math/rand/v2"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

func (x *index) entries() (all []*Entry) {
	for i := range x.shards {
		all = x.appendShard(all, i)
	}
	return all
}

func entryWith(id uint64, size int) *Entry {
	e := NewEntry("/ key", httpcache.Description{}, Body{tail: make([]byte, size)})
	e.id = id
	return e
}

// The ids crowd into two shards, and many share a tag or a whole family.
func TestIndexAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	x, model := new(index), map[uint64]*Entry{}
	for _, putShare := range []float64{0.9, 0.5, 0.02, 0.7, 0} {
		for range 20_000 {
			id := random.Uint64N(2)<<63 | random.Uint64N(256)<<(64-shardBits-8) | random.Uint64N(2)<<VariantBits | random.Uint64N(3)
			if got, _ := x.find(id); got != model[id] {
				t.Fatalf("id %x gives %p, want %p", id, got, model[id])
			}
			if random.Float64() < putShare {
				model[id] = entryWith(id, random.IntN(minPiece))
				x.put(model[id])
			} else {
				delete(model, id)
				x.remove(id)
			}
		}
		shelved := 0
		for _, s := range *x.shelves.all.Load() {
			entries := *s.entries.Load()
			if len(entries) > s.count*2+16 {
				t.Errorf("a shelf keeps room for %d entries and has %d", len(entries), s.count)
			}
			for i := range entries {
				if entries[i].Load() != nil {
					shelved++
				}
			}
		}
		if listed := len(x.entries()); listed != len(model) || shelved != len(model) {
			t.Fatalf("%d entries are listed and %d kept alive, want %d", listed, shelved, len(model))
		}
	}
}

func TestReaderFindsAnEntryThatMovedUnderItsEyes(t *testing.T) {
	x := new(index)
	x.put(entryWith(0, 0))
	x.put(entryWith(1, 0))
	var successor *Entry
	found := false
	for e := range x.family(0) {
		if successor == nil {
			// The reader keeps the outgrown table, whose slots nobody mends.
			x.shardOf(0).resize()
			successor = entryWith(1, minPiece-1)
			x.put(successor)
			x.remove(0)
		}
		found = found || e == successor
	}
	if !found {
		t.Error("the reader missed an entry that was there all along")
	}
}

func TestARegionsEntriesFitAShelf(t *testing.T) {
	if most := (1 << regionBits) / entrySize; most >= 1<<positionBits {
		t.Errorf("%d entries fit a region", most)
	}
}
