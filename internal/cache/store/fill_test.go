package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/scion-cache/scion-proxy/selector"
)

// No time passes here, so a reader that polled would never get its bytes.
func TestReadersWakeAsBytesArrive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(selector.Config{Capacity: 1 << 20}, 1<<20)
		defer f.Close()
		fill, _ := f.begin(keyOf(0, 0), -1, nil, http.Header{})
		var got [3]bytes.Buffer
		for i := range got {
			r := fill.NewReader()
			go func() {
				defer r.Close()
				_ = r.WriteRange(context.Background(), &got[i], noFlush, 0, math.MaxInt64)
			}()
		}
		body, origin := io.Pipe()
		defer origin.Close()
		go func() { _ = fill.Run(context.Background(), body) }()
		for sent := 1; sent <= 3; sent++ {
			synctest.Wait()
			_, _ = origin.Write([]byte{'x'})
			synctest.Wait()
			for i := range got {
				if got[i].Len() != sent {
					t.Errorf("reader %d has %d of %d bytes", i, got[i].Len(), sent)
				}
			}
		}
	})
}

func TestSlowReaderOfAnOutgrownFillHoldsOthersOnlyAtTheLimit(t *testing.T) {
	const inFlight = 2 << 20
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(selector.Config{Capacity: 256 << 10}, inFlight)
		defer f.Close()
		want := content(3 * inFlight)
		fill, _ := f.begin(keyOf(0, 0), -1, nil, http.Header{})
		slow, fast := fill.NewReader(), fill.NewReader()
		read := func(r *Reader, to io.Writer, start, end int64) {
			if err := r.WriteRange(context.Background(), to, noFlush, start, end); err != nil {
				t.Error(err)
			}
		}
		var gotSlow, gotFast bytes.Buffer
		go func() { _ = fill.Run(t.Context(), bytes.NewReader(want)) }()
		go read(fast, &gotFast, 0, math.MaxInt64)
		for at := int64(0); at < inFlight; at += inFlight / 4 {
			synctest.Wait()
			if lead := int64(gotFast.Len()) - at; lead < inFlight*3/4 || lead > inFlight || f.inFlight.Load() > inFlight {
				t.Errorf("at %d the fast reader leads by %d, with %d in flight", at, lead, f.inFlight.Load())
			}
			read(slow, &gotSlow, at, at+inFlight/4)
		}
		read(slow, &gotSlow, inFlight, math.MaxInt64)
		synctest.Wait()
		slow.Close()
		fast.Close()
		if !bytes.Equal(gotSlow.Bytes(), want) || !bytes.Equal(gotFast.Bytes(), want) || f.inFlight.Load() != 0 {
			t.Errorf("the readers got %d and %d of %d bytes, leaving %d in flight", gotSlow.Len(), gotFast.Len(), len(want), f.inFlight.Load())
		}
	})
}

// A switch of policy holds the store's lock for long.
func TestFillAtTheLimitGoesOnWhileTheStoreIsLocked(t *testing.T) {
	const limit = 1 << 20
	f := newFixture(selector.Config{Capacity: limit / 4}, limit)
	defer f.Close()
	f.inFlight.Add(limit)
	f.mu.Lock()
	defer f.mu.Unlock()

	want := content(2 * limit)
	var got bytes.Buffer
	read := make(chan error, 1)
	go func() {
		fill, _ := f.begin(keyOf(0, 0), -1, nil, http.Header{})
		if fill == nil {
			read <- errors.New("the fill was refused")
			return
		}
		reader := fill.NewReader()
		defer reader.Close()
		go func() { _ = fill.Run(t.Context(), bytes.NewReader(want)) }()
		read <- reader.WriteRange(t.Context(), &got, noFlush, 0, math.MaxInt64)
	}()
	select {
	case err := <-read:
		if err != nil || !bytes.Equal(got.Bytes(), want) {
			t.Errorf("read %d of %d bytes: %v", got.Len(), len(want), err)
		}
	case <-time.After(20 * time.Second):
		t.Error("the fill waits for the store's lock")
	}
}
