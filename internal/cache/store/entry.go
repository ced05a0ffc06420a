package store

import (
	"cmp"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// bookkeeping is what an entry costs outside itself: its slot and place in the
// index, and its node in the policy, twice over while one expert succeeds another.
const bookkeeping = 148

// Entry is one stored response. Nothing that a hit reads ever changes, but for
// the moment of a soft purge. Only NewEntry may make one.
//
// Its data is the key, the variant, the head and the body's tail. An Entry has
// no pointer, and its data follows it in the same allocation, so a small
// object costs the collector one mark and no scan. With a blob it is the start
// of a largeEntry instead.
type Entry struct {
	// id is the key that the policy knows: see Store.identify.
	id    uint64
	Facts httpcache.Facts
	// expired is when a soft purge ended the lifetime, in Unix nanoseconds, or 0.
	expired atomic.Int64

	keyEnd, variantEnd, headEnd, dataEnd uint32
	// overhead is the charge beyond the body's size.
	overhead uint32
	// expiryIndex is the position in the expiry queue, counted from 1; 0 if absent.
	expiryIndex int32
	// serial tells the entry, and the copies that compaction makes of it, from
	// others with its id.
	serial uint32

	large, tagged bool
	// incomplete marks an entry that holds room for a body still on its way.
	incomplete bool
	// listedByTarget marks an entry that URL purges find through a tag.
	listedByTarget bool
}

type largeEntry struct {
	Entry
	data *byte
	blob *blob
}

const (
	entrySize = int(unsafe.Sizeof(Entry{}))
	// largeEntrySize is rounded up to the allocator's step.
	largeEntrySize = int(unsafe.Sizeof(largeEntry{})+15) &^ 15
)

// NewEntry makes an entry that is not stored yet. key must not be empty.
func NewEntry(key string, d httpcache.Description, body Body) *Entry {
	length := len(key) + len(d.Variant) + len(d.Head) + len(body.tail)
	var e *Entry
	var data []byte
	if body.blob == nil {
		memory := allocate(entrySize + length)[:entrySize]
		e, data = (*Entry)(unsafe.Pointer(&memory[0])), memory[entrySize:]
		e.overhead = uint32(entrySize)
	} else {
		data = allocate(length)
		e = &(&largeEntry{data: unsafe.SliceData(data), blob: body.blob}).Entry
		e.large, e.overhead = true, uint32(largeEntrySize)+body.blob.overhead()
	}
	e.Facts = d.Facts
	e.overhead += uint32(cap(data)-len(body.tail)) + bookkeeping
	data = append(data, key...)
	e.keyEnd = uint32(len(data))
	data = append(data, d.Variant...)
	e.variantEnd = uint32(len(data))
	data = append(data, d.Head...)
	e.headEnd = uint32(len(data))
	e.dataEnd = uint32(len(append(data, body.tail...)))
	return e
}

func (e *Entry) data() string {
	if e.large {
		return unsafe.String((*largeEntry)(unsafe.Pointer(e)).data, e.dataEnd)
	}
	return unsafe.String((*byte)(unsafe.Add(unsafe.Pointer(e), entrySize)), e.dataEnd)
}

// memory is the allocation that holds the data, and a small entry itself.
func (e *Entry) memory() []byte {
	if e.large {
		return unsafe.Slice((*largeEntry)(unsafe.Pointer(e)).data, e.dataEnd)
	}
	return unsafe.Slice((*byte)(unsafe.Pointer(e)), entrySize+int(e.dataEnd))
}

// copyIn returns e as it stands in a copy of its memory and its blob.
func (e *Entry) copyIn(memory []byte, b *blob) *Entry {
	if !e.large {
		return (*Entry)(unsafe.Pointer(&memory[0]))
	}
	large := &largeEntry{data: &memory[0], blob: b}
	*(*[entrySize]byte)(unsafe.Pointer(large)) = *(*[entrySize]byte)(unsafe.Pointer(e))
	return &large.Entry
}

func (e *Entry) blob() *blob {
	if e.large {
		return (*largeEntry)(unsafe.Pointer(e)).blob
	}
	return nil
}

// Key is the key that the entry was made with.
func (e *Entry) Key() string { return e.data()[:e.keyEnd] }

// Variant is the request fields that selected the response.
func (e *Entry) Variant() httpcache.Variant {
	return httpcache.Variant(e.data()[e.keyEnd:e.variantEnd])
}

// Head is the stored fields.
func (e *Entry) Head() fields.Block { return fields.Block(e.data()[e.variantEnd:e.headEnd]) }

// Body shares the entry's memory.
func (e *Entry) Body() Body {
	tail := e.data()[e.headEnd:]
	return Body{blob: e.blob(), tail: unsafe.Slice(unsafe.StringData(tail), len(tail))}
}

// Size is the body's length.
func (e *Entry) Size() int64 { return e.Body().Size() }

func (e *Entry) charge() int64 { return e.Size() + int64(e.overhead) }

// Suits reports whether the entry's variant is the request's.
func (e *Entry) Suits(request httpcache.Header) bool {
	return e.keyEnd == e.variantEnd || e.Variant().Matches(request, e.Head())
}

func (e *Entry) codingRank() int { return e.Variant().CodingRank(e.Head()) }

// IsBetterThan chooses between two entries that suit one request: the one in the
// better coding, and otherwise the newer.
func (e *Entry) IsBetterThan(other *Entry) bool {
	return cmp.Or(cmp.Compare(e.codingRank(), other.codingRank()), cmp.Compare(e.Facts.Arrived, other.Facts.Arrived)) > 0
}

// outdates reports whether e, the origin's answer to request, replaces another
// variant of its key. One in a lesser coding stays for the clients that need it.
func (e *Entry) outdates(other *Entry, request httpcache.Header) bool {
	if e.Variant() == "" || other.Variant() == other.Variant().For(request) {
		return true
	}
	return other.Suits(request) && other.codingRank() >= e.codingRank()
}

// Description is all of the entry but its key and body.
func (e *Entry) Description() httpcache.Description {
	return httpcache.Description{Facts: e.Facts, Head: e.Head(), Variant: e.Variant()}
}

// Terms are those of the entry's facts, cut short by any soft purge.
func (e *Entry) Terms(o *httpcache.Overrides) (httpcache.Terms, httpcache.Reason) {
	terms, refusal := e.Facts.Terms(o)
	if at := e.expired.Load(); at != 0 {
		terms.Lifetime = min(terms.Lifetime, e.Facts.Age(at))
	}
	return terms, refusal
}

// Expire makes the entry stale from now on, unless that was done earlier. A
// stored entry needs Store.Expire.
func (e *Entry) Expire(now time.Time) { e.expired.CompareAndSwap(0, now.UnixNano()) }

// ExpiredAt returns what Expire recorded in Unix nanoseconds, or 0.
func (e *Entry) ExpiredAt() int64 { return e.expired.Load() }
