package sim

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const (
	// DefaultSliceSize is the proxy's.
	DefaultSliceSize = 1 << 20
	// mostSlices bounds the work for one request. An object with more stays whole.
	mostSlices = 1 << 16
	// layoutSize is about the body of a sliced object's head.
	layoutSize = 64
)

// isTiered reports whether a job has slices or a disk.
func (j Job) isTiered() bool { return j.DiskCapacity > 0 || j.SliceSize > 0 }

// largest is the size of the largest object that a job's cache can hold whole, or in slices.
func (j Job) largest() int64 { return max(j.Capacity, j.DiskCapacity) - j.Overhead }

// tiers runs a contender as the proxy's memory, cuts large objects into slices,
// and puts the proxy's own catalog below as the disk.
type tiers struct {
	job    Job
	memory Cache
	// disk is nil without one.
	disk *catalog.Model
	// expiry is by object, whichever tier has it, so it forgets none.
	expiry *expiry

	// Kept for their capacity.
	parts    Batch
	outcomes []Outcome
}

func newTiers(job Job, memory Cache) *tiers {
	t := &tiers{job: job, memory: memory, expiry: newExpiry(job.TTL)}
	if job.DiskCapacity > 0 {
		t.disk = catalog.NewModel(catalog.Config{Capacity: job.DiskCapacity, Objective: job.Objective, Policy: job.Contender.Name})
	}
	return t
}

func (t *tiers) Serve(batch Batch, outcomes []Outcome) {
	for i, r := range batch.Requests {
		var known bool
		outcomes[i], batch.spared[i], known = t.serve(r)
		switch {
		case t.expiry == nil:
		case !known:
			t.expiry.offered(r, batch.detail(i), true, nil)
		case t.expiry.found(r, batch.detail(i)) == Expired:
			outcomes[i], batch.spared[i] = Expired, 0
		}
	}
}

// serve returns, for a miss, the bytes that did not have to be fetched. known
// says that the object, or the head of its slices, was stored.
func (t *tiers) serve(r trace.Request) (outcome Outcome, spared int64, known bool) {
	t.cut(r)
	t.outcomes = append(t.outcomes[:0], make([]Outcome, len(t.parts.Requests))...)
	t.memory.Serve(t.parts, t.outcomes)

	// Without its head, an object is fetched whole.
	known = t.find(t.parts.Requests[0], t.outcomes[0], false)
	outcome = Hit
	if !known {
		outcome = Miss
	}
	for n, slice := range t.parts.Requests[1:] {
		if t.find(slice, t.outcomes[n+1], !known) {
			spared += slice.Size
		} else {
			outcome = Miss
		}
	}
	return outcome, spared, known
}

// cut sets parts to the entries of an object: itself, or a head and slices.
func (t *tiers) cut(r trace.Request) {
	p, size := &t.parts, t.job.SliceSize
	p.Requests, p.wholeSize = append(p.Requests[:0], r), 0
	if size == 0 || r.Size <= size || r.Size/size >= mostSlices {
		return
	}
	p.Requests[0].Size, p.wholeSize = layoutSize, r.Size
	for start := int64(0); start < r.Size; start += size {
		p.Requests = append(p.Requests, trace.Request{Time: r.Time, ID: mix(r.ID, uint64(start)+1), Size: min(size, r.Size-start)})
	}
}

func mix(id, salt uint64) uint64 {
	var data [16]byte
	binary.LittleEndian.PutUint64(data[:], id)
	binary.LittleEndian.PutUint64(data[8:], salt)
	return xxhash.Sum64(data[:])
}

// find reports whether either tier had an entry, and offers it to the disk.
// fetched says that it comes from the origin in any case.
func (t *tiers) find(entry trace.Request, inMemory Outcome, fetched bool) bool {
	if t.disk == nil {
		return inMemory == Hit && !fetched
	}
	id, size := mix(entry.ID, 0), entry.Size+max(t.job.Overhead, format.HeaderSize)
	onDisk := t.disk.Request(id, size)
	found := !fetched && (onDisk || inMemory == Hit)
	if !found {
		t.disk.Fetched(size)
	}
	// The proxy holds a body in memory until it is written: see limits.object_size.
	if !onDisk && entry.Size <= max(t.job.Capacity, t.job.Capacity/16+8<<20) {
		t.disk.Offer(id, size)
	}
	return found
}
