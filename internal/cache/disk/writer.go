package disk

import (
	"bufio"
	"context"
	"errors"
	"io"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// syncInterval is how often what was written is synced, and what failed is tried again.
const syncInterval = time.Second

// writer empties the queue into segments. Only its goroutine changes them.
type writer struct {
	*shared
	appender  *appender
	reclaimer *reclaimer
	// resting is set from a failure until the next tick. Writes are dropped meanwhile.
	resting bool
}

func newWriter(s *shared, j *journal) *writer {
	a := &appender{shared: s, buffer: bufio.NewWriterSize(nil, 256<<10)}
	return &writer{shared: s, appender: a, reclaimer: &reclaimer{shared: s, appender: a, journal: j}}
}

// run ends after stop is closed and the queue is empty.
func (w *writer) run(stop <-chan struct{}) {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for untidy := true; ; {
		if !w.writeNext() {
			if untidy {
				untidy = w.tidy()
			}
			if !untidy {
				select {
				case <-stop:
				case <-w.wakeWriter:
				case <-ticker.C:
					w.tick()
					untidy = true
				}
			}
		}
		select {
		case <-stop:
			w.close()
			return
		case <-ticker.C:
			w.tick()
			untidy = w.tidy()
		default:
		}
	}
}

func (w *writer) tick() {
	w.resting = false
	w.check(w.appender.closeFull())
	w.check(w.appender.sync(nil))
}

// tidy does one round of reclaiming that no write waits for, and reports whether it found any.
func (w *writer) tidy() bool {
	if w.resting {
		return false
	}
	found, err := w.reclaimer.tidy()
	w.check(err)
	return found && err == nil
}

func (w *writer) close() {
	for w.writeNext() {
	}
	w.index.mu.Lock()
	w.index.CloseSegments()
	w.index.mu.Unlock()
	w.check(w.appender.closeFull())
	w.check(w.appender.sync(nil))
}

func (w *writer) check(err error) {
	if err == nil {
		return
	}
	w.appender.abandon()
	w.resting = true
	if !errors.Is(err, context.Canceled) {
		w.health.note(writing, err)
		w.fitTo(err)
	}
}

// writeNext reports false if the queue is empty.
func (w *writer) writeNext() bool {
	x := w.index
	x.mu.Lock()
	next := x.queue.pop()
	x.mu.Unlock()
	if next == nil {
		return false
	}
	var written bool
	if !w.resting {
		var err error
		written, err = w.write(next)
		w.check(err)
	}

	x.mu.Lock()
	if !written && x.queue.wanted(next) {
		x.kill(next.record.ID)
		w.dropped.Add(1)
	}
	x.queue.finish(next)
	x.mu.Unlock()
	w.memory.Unpin(next.body)
	return true
}

func (w *writer) write(next *write) (written bool, err error) {
	r, body := next.record, next.body
	if r.Kind == format.Renewal {
		if r.Renews = w.versionWith(next); r.Renews == 0 {
			return false, nil
		}
		body = store.Body{}
	}
	if r.BodySum, err = checksum(body); err != nil {
		return false, nil // it was streamed from a record that has gone
	}
	for {
		placed, full := w.place(next, &r)
		if placed {
			break
		}
		if !full {
			return false, nil
		}
		if found, err := w.reclaimer.makeRoom(); !found || err != nil {
			return false, err
		}
	}
	err = w.appender.append(next.place, &r, func(out io.Writer) error { return body.WriteRange(out, 0, body.Size()) })
	if err == nil {
		w.health.note(writing, nil)
	}
	return err == nil, err
}

// place gives a write its place and its stamp, unless it was cancelled or the disk is full.
func (w *writer) place(next *write, r *format.Record) (placed, full bool) {
	x := w.index
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.queue.wanted(next) {
		return false, false
	}
	if !x.HasRoom(catalog.Fresh, r.Size) {
		return false, true
	}
	s := x.Find(r.ID)
	next.place = x.stampAndPlace(catalog.Fresh, s, r)
	x.Move(s, next.place)
	return true, false
}

// stampAndPlace readies a slot's record to be written. Earlier marks do not
// apply to its new stamp, so it takes a soft purge along.
func (x *index) stampAndPlace(stream catalog.Stream, s *catalog.Slot, r *format.Record) format.Place {
	r.Written, r.Requests = x.tick(), s.Requests()
	r.ExpiredAt = earliest(r.ExpiredAt, expiredAt(s))
	return x.Place(stream, r.Size)
}

// versionWith returns the Stored of the record that a renewal is for, or 0. That
// record must have the renewal's body: another response may have replaced it
// while the origin was being asked, and must not get this one's head.
func (w *writer) versionWith(renewal *write) format.Stamp {
	x := w.index
	x.mu.Lock()
	s := x.Find(catalog.RenewalOf(renewal.record.ID))
	if s == nil || !x.queue.wanted(renewal) {
		x.mu.Unlock()
		return 0
	}
	seen := x.sight(s)
	x.mu.Unlock()

	r, err := w.readHead(&seen)
	if err == nil && r.Key == renewal.record.Key && r.BodySize() == renewal.body.Size() {
		if sum, err := checksum(renewal.body); err == nil && sum == r.BodySum {
			return r.Stored
		}
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.still(&seen) != nil {
		x.kill(seen.ID)
	}
	return 0
}

// summer is a writer that keeps only the checksum.
type summer struct{ sum uint32 }

func (s *summer) Write(p []byte) (int, error) {
	s.sum = format.Checksum(s.sum, p)
	return len(p), nil
}

func checksum(body store.Body) (uint32, error) {
	var s summer
	err := body.WriteRange(&s, 0, body.Size())
	return s.sum, err
}
