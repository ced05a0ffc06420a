package disk

import (
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// write is a record on its way to the disk. It can be read meanwhile.
type write struct {
	record format.Record
	// body is, for a renewal, the one that the disk should have already.
	body store.Body
	// place is set when the writer takes it up.
	place format.Place
}

// size is the record's.
func (w *write) size() int64 {
	if w.record.Kind == format.Renewal {
		return w.record.BodyOffset()
	}
	return w.record.BodyOffset() + w.body.Size()
}

// weight is the memory that a write keeps in use.
func (w *write) weight() int64 { return w.record.BodyOffset() + w.body.Size() + 256 }

// queue holds the writes in order.
type queue struct {
	writes []*write
	// byID lacks the writes that were cancelled.
	byID map[uint64]*write
	// bytes is the weight of all, the one being written included.
	bytes int64
}

// hasRoom lets one write of any size into a queue that is not full yet.
func (q *queue) hasRoom(limit int64) bool { return q.bytes < limit }

func (q *queue) push(w *write) {
	q.writes = append(q.writes, w)
	q.byID[w.record.ID] = w
	q.bytes += w.weight()
}

// pop returns the next write, or nil. It needs a call of finish.
func (q *queue) pop() *write {
	if len(q.writes) == 0 {
		return nil
	}
	w := q.writes[0]
	q.writes[0] = nil
	q.writes = q.writes[1:]
	return w
}

func (q *queue) wanted(w *write) bool { return q.byID[w.record.ID] == w }

func (q *queue) finish(w *write) {
	if q.wanted(w) {
		q.cancel(w.record.ID)
	}
	q.bytes -= w.weight()
}

func (q *queue) cancel(id uint64) { delete(q.byID, id) }

func (q *queue) cancelAll() { clear(q.byID) }
