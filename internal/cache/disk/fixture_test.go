package disk

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

type fixture struct {
	*Tier
	t        *testing.T
	pinned   atomic.Int64
	noMemory bool
	logs     *observer.ObservedLogs
}

func (f *fixture) Pin(b store.Body)   { f.pinned.Add(b.Size()) }
func (f *fixture) Unpin(b store.Body) { f.pinned.Add(-b.Size()) }

func (f *fixture) Reserve(int64) bool           { return !f.noMemory }
func (f *fixture) WouldKeep(size, _ int64) bool { return size%2 == 0 }
func (f *fixture) Release(int64)                {}

func settingsFor(capacity int64) Settings {
	return Settings{Config: catalog.Config{Capacity: capacity}, QueueBytes: 8 << 20, Variants: 3, Meanings: []string{"meaning"}}
}

func tryOpen(t *testing.T, in folder.Folder, settings Settings) (f *fixture, err error) {
	core, logs := observer.New(zap.WarnLevel)
	f = &fixture{t: t, logs: logs}
	f.Tier, err = Open(Options{Folder: in, Memory: f, Now: time.Now, Logger: zap.New(core)}, settings)
	return f, err
}

func open(t *testing.T, in folder.Folder, settings Settings) *fixture {
	t.Helper()
	f, err := tryOpen(t, in, settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func (f *fixture) close() {
	f.t.Helper()
	if err := f.Close(); err != nil {
		f.t.Fatal(err)
	}
	if pinned := f.pinned.Load(); pinned != 0 {
		f.t.Fatalf("%d bytes are still pinned", pinned)
	}
}

// settle lets a bubble's tier write, sync and sweep.
func settle() {
	time.Sleep(2 * syncInterval)
	synctest.Wait()
}

// object is one state of a response. Its body depends on its number, version and size.
type object struct {
	number, version, size int
	// head counts up with every response from the origin, a renewal too.
	head    int
	variant httpcache.Variant
}

var facts = httpcache.Facts{Status: 200, Lifetime: time.Hour, Born: 5, Arrived: 7, WhileRevalidate: -1, IfError: 9, Flags: 3}

func targetOf(number int) string { return fmt.Sprintf("/%d/%d", number%4, number) }
func keyOf(number int) string    { return targetOf(number) + " host http meaning" }
func tagOf(number int) string    { return "tag" + strconv.Itoa(number%5) }

var noise = func() []byte {
	data := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}()

func (o object) body() []byte { return noise[(o.number*4099+o.version)%(1<<20):][:o.size] }

// expecter is a writer that fails unless it gets the bytes that it holds.
type expecter []byte

func (e *expecter) Write(p []byte) (int, error) {
	rest, found := bytes.CutPrefix(*e, p)
	if *e = rest; !found {
		return 0, errors.New("other bytes")
	}
	return len(p), nil
}

func (o object) entry() *store.Entry {
	body, _ := store.ReadBody(bytes.NewReader(o.body()), int64(o.size))
	head := fields.AppendLine(nil, "Object", fmt.Sprint(o.number, o.version, o.size, o.head))
	head = fields.AppendLine(head, "Surrogate-Key", tagOf(o.number))
	return store.NewEntry(keyOf(o.number), httpcache.Description{Facts: facts, Head: fields.Block(head), Variant: o.variant}, body)
}

func (f *fixture) await(r Receipt) {
	f.t.Helper()
	if err := f.Await(r); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) put(o object) {
	f.t.Helper()
	e := o.entry()
	f.Request(e)
	receipt, _ := f.Put(e, 0)
	f.await(receipt)
}

// fill puts objects of one size, and lets each be written.
func (f *fixture) fill(from, to, size int) {
	for number := from; number < to; number++ {
		f.put(object{number: number, size: size})
		synctest.Wait()
	}
}

// served is an object as the tier gave it.
type served struct {
	object
	found, expired bool
}

func (f *fixture) get(number int) served { return f.getFor(number, nil) }

// getFor fails the test if the response is not exactly one that was put.
func (f *fixture) getFor(number int, request http.Header) served {
	f.t.Helper()
	e, _ := f.Find(keyOf(number), request, func(*Found) {})
	if e == nil {
		return served{}
	}
	o := object{variant: e.Variant()}
	_, _ = fmt.Sscan(e.Head().Get("Object"), &o.number, &o.version, &o.size, &o.head)
	want := expecter(o.body())
	if o.number != number || e.Body().WriteRange(&want, 0, e.Size()) != nil || len(want) > 0 || e.Facts != facts {
		f.t.Fatalf("object %d: got a wrong response, which claims to be %+v", number, o)
	}
	return served{o, true, e.ExpiredAt() != 0}
}

func (f *fixture) count(from, to int) (found int) {
	for number := from; number < to; number++ {
		if f.get(number).found {
			found++
		}
	}
	return found
}
