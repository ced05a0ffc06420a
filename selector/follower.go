package selector

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// follower stands in for the live expert while the shadows see every key. It
// keeps what the leading shadow holds, and evicts first the strays, which the
// leader does not hold. So it converges on the leader's contents, with the
// benefit of all that the leader has learnt.
type follower struct {
	container.Table[followerState]
	capacity     int64
	leader       policy.Policy
	kept, strays container.List
}

type followerState struct{ stray bool }

func newFollower(capacity int64, leader policy.Policy) *follower {
	return &follower{Table: container.NewTable[followerState](), capacity: capacity, leader: leader}
}

func (f *follower) listOf(id container.ID) *container.List {
	if f.At(id).Value.stray {
		return &f.strays
	}
	return &f.kept
}

// leaderAdmitted passes on the result of the leader's Admit.
func (f *follower) leaderAdmitted(key uint64, admitted bool, victims []uint64) {
	for _, victim := range victims {
		f.mark(victim, true)
	}
	f.mark(key, !admitted)
}

func (f *follower) mark(key uint64, stray bool) {
	if id := f.Find(key); id != container.None {
		f.Unlink(f.listOf(id), id)
		f.enlist(id, stray)
	}
}

func (f *follower) enlist(id container.ID, stray bool) {
	f.At(id).Value.stray = stray
	f.Push(f.listOf(id), id)
}

func (f *follower) Hit(key uint64, _ int64) bool {
	id := f.Find(key)
	if id != container.None {
		f.Touch(id)
	}
	return id != container.None
}

// Admit takes an object that the leader refused only if there is room to spare.
func (f *follower) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	stray := !f.leader.Contains(key)
	if size > f.capacity || stray && size > f.capacity-f.Used() {
		return victims, false
	}
	victims = f.makeRoom(size, victims)
	f.enlist(f.Insert(key, size), stray)
	return victims, true
}

func (f *follower) makeRoom(size int64, victims []uint64) []uint64 {
	for size > f.capacity-f.Used() {
		list := &f.strays
		if list.Empty() {
			// The leader has some object at an older, smaller size.
			list = &f.kept
		}
		victims = append(victims, f.Drop(list, list.Oldest()))
	}
	return victims
}

func (f *follower) Remove(key uint64) bool {
	id := f.Find(key)
	if id != container.None {
		f.Drop(f.listOf(id), id)
	}
	return id != container.None
}

func (f *follower) Resize(capacity int64, victims []uint64) []uint64 {
	f.capacity = capacity
	return f.makeRoom(0, victims)
}

func (f *follower) Residents() iter.Seq[policy.Resident] {
	return func(yield func(policy.Resident) bool) {
		for n := range f.ByRecency() {
			if !yield(policy.Resident{Key: n.Key, Size: n.Size, Hits: n.Hits}) {
				return
			}
		}
	}
}

func (f *follower) Adopt(r policy.Resident) {
	id := f.Insert(r.Key, r.Size)
	f.At(id).Hits = r.Hits
	f.enlist(id, !f.leader.Contains(r.Key))
}
