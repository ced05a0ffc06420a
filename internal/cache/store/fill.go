package store

import (
	"context"
	"errors"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// streamWindow is how far a fill that cannot be stored runs ahead of its fastest reader.
	streamWindow = 64 << 10
	streamPiece  = streamWindow / 2
)

// errAbandoned ends a fill that cannot be stored and has no reader left.
var errAbandoned = errors.New("no reader is left")

// Fill is a body on its way from the origin to the store. It belongs to no
// client: each reads it at its own pace.
type Fill struct {
	store       *Store
	key         string
	description httpcache.Description
	offer       Offer
	share       Share
	// length is the announced one, or -1.
	length int64
	// placeholder holds room in the store for a body too large to be in flight.
	placeholder *Entry

	mu sync.Mutex
	// pieces hold the bytes from base up to received. base stays 0 while
	// the body may be stored.
	pieces         [][]byte
	base, received int64
	// reserved is counted as bytes in flight, and pinned stands in for it once
	// there is a blob.
	reserved int64
	pinned   Body
	readers  []*Reader
	// changed is closed at the next progress of the fill, or of a reader that
	// it waits for. It is nil while nobody waits.
	changed chan struct{}
	outcome Outcome
}

// Outcome is how far a fill has come.
type Outcome struct {
	Received int64
	Ended    bool
	// Err is why the body was cut off.
	Err error
	// Refusal is why the body is not stored, as far as that is known.
	Refusal httpcache.Reason
	// Streaming means that the body's start may be gone.
	Streaming bool
}

// Begin makes room for a response's body, or says why there is none. The
// caller must call Run. length is -1 if it is not known.
func (s *Store) Begin(share Share, key string, d httpcache.Description, length int64, o Offer) (*Fill, httpcache.Reason) {
	f := &Fill{store: s, key: key, description: d, offer: o, share: share, length: length}
	limits := s.limits.Load()
	refusal := httpcache.None
	switch {
	case length > limits.ObjectSize:
		refusal = httpcache.TooLarge
	case length > limits.InFlight/2:
		refusal = f.holdRoom(length, &f.offer)
	case !f.reserve(max(length, 0), length):
		refusal = httpcache.InFlightLimit
	}
	if refusal != httpcache.None {
		f.observe(length)
		return nil, refusal
	}
	return f, httpcache.None
}

// observe tells the selector of a request whose body found no room.
func (f *Fill) observe(size int64) {
	if !f.offer.Unrequested {
		f.store.Observe(0, NewEntry(f.key, f.description, Body{}), size)
	}
}

// Run reads the body and, on a clean end, stores it before any reader can see
// that end. ctx ends a wait for readers; src must end by itself. It returns
// why the body was cut off, if so.
func (f *Fill) Run(ctx context.Context, src io.Reader) (err error) {
	// The deferred call also runs on a panic, so that no reader waits forever.
	err = io.ErrUnexpectedEOF
	last := 0
	defer func() { f.finish(last, err) }()
	for {
		var space []byte
		if space, err = f.space(ctx); err != nil {
			return
		}
		err = io.ErrUnexpectedEOF
		if len(space) == 0 {
			err = nil
			return
		}
		n, readErr := src.Read(space)
		if f.received+int64(n) == f.length || readErr == io.EOF && f.length < 0 {
			last, err = n, nil
			return
		}
		f.mu.Lock()
		f.extend(n)
		f.mu.Unlock()
		if readErr != nil {
			if readErr != io.EOF {
				err = readErr
			}
			return
		}
	}
}

// Ended reports whether Run is over.
func (f *Fill) Ended() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.outcome.Ended
}

// space returns where the next bytes go; nothing if the body is empty. It finds
// room before it takes the fill's lock, so readers never wait for the store's.
func (f *Fill) space(ctx context.Context) ([]byte, error) {
	if n := len(f.pieces); n > 0 && len(f.pieces[n-1]) < cap(f.pieces[n-1]) {
		return f.pieces[n-1][len(f.pieces[n-1]):cap(f.pieces[n-1])], nil
	}
	if f.length == 0 {
		return nil, nil
	}
	size := pieceSize(f.length - f.received)
	refusal := httpcache.None
	if f.length < 0 && !f.outcome.Streaming {
		size = pieceSize(max(f.received, page))
		refusal = f.findRoom(int64(size))
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if refusal != httpcache.None {
		f.outcome.Streaming, f.outcome.Refusal = true, refusal
	}
	if f.outcome.Streaming {
		size = streamPiece
		if err := f.awaitReaders(ctx); err != nil {
			return nil, err
		}
	}
	piece := make([]byte, size)
	f.pieces = append(f.pieces, piece[:0])
	return piece, nil
}

// awaitReaders lets go of what every reader has passed, and waits until one
// needs another piece. What lies between the readers counts as bytes in flight,
// so the fastest is held to the slowest one's pace only at that limit.
func (f *Fill) awaitReaders(ctx context.Context) error {
	f.notify()
	for {
		if len(f.readers) == 0 {
			return errAbandoned
		}
		slowest, fastest := int64(math.MaxInt64), int64(0)
		for _, r := range f.readers {
			slowest, fastest = min(slowest, r.offset), max(fastest, r.offset)
		}
		for len(f.pieces) > 0 && f.base+int64(len(f.pieces[0])) <= slowest {
			passed := int64(len(f.pieces[0]))
			f.base, f.pieces[0], f.pieces = f.base+passed, nil, f.pieces[1:]
			f.release(min(passed, f.reserved))
		}
		if f.received-f.base < streamWindow || f.received-fastest < streamWindow && f.reserve(streamPiece, f.received) {
			return nil
		}
		if err := f.wait(ctx); err != nil {
			return err
		}
	}
}

func (f *Fill) extend(n int) {
	if n > 0 {
		last := &f.pieces[len(f.pieces)-1]
		*last, f.received = (*last)[:len(*last)+n], f.received+int64(n)
		f.notify()
	}
}

// finish stores the body, and only then shows readers its last bytes. Only
// Run changes the pieces, so it reads them without the lock.
func (f *Fill) finish(last int, err error) {
	size := f.received + int64(last)
	refusal := f.outcome.Refusal
	if refusal == httpcache.None && size > f.store.limits.Load().ObjectSize {
		refusal = httpcache.TooLarge
	}
	if f.length < 0 && err == nil {
		f.rememberLength(size)
	}
	pinned := f.pinned
	var pieces [][]byte
	switch {
	case err != nil:
	case refusal != httpcache.None:
		f.observe(size)
	default:
		pieces = slices.Clone(f.pieces)
		if n := len(pieces); n > 0 {
			pieces[n-1] = pieces[n-1][:len(pieces[n-1])+last]
		}
		if f.length < 0 {
			// The placeholder's length was a guess, so its blob cannot become the body's.
			f.store.Unpin(pinned)
			pinned = Body{}
		}
		body := assemble(pieces, pinned.blob)
		if pinned.blob == nil {
			f.store.Pin(body)
			pinned = body
		}
		f.mu.Lock()
		f.release(f.reserved)
		f.mu.Unlock()
		refusal = f.store.Put(NewEntry(f.key, f.description, body), f.offer)
	}
	if f.placeholder != nil {
		f.store.Remove(f.placeholder)
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	f.extend(last)
	f.pinned = pinned
	f.outcome.Ended, f.outcome.Err, f.outcome.Refusal = true, err, refusal
	f.notify()
	f.releaseIfIdle()
}

func (f *Fill) releaseIfIdle() {
	if f.outcome.Ended && len(f.readers) == 0 {
		f.release(f.reserved)
		f.store.Unpin(f.pinned)
		f.pinned, f.pieces, f.outcome.Streaming = Body{}, nil, true
	}
}

func (f *Fill) notify() {
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// wait gives up the lock until the next notify.
func (f *Fill) wait(ctx context.Context) error {
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	changed := f.changed
	f.mu.Unlock()
	defer f.mu.Lock()
	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
