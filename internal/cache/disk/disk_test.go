package disk

import (
	"errors"
	"flag"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/testkit/fakefolder"
)

var update = flag.Bool("update", false, "write the sample of the present version")

const capacity = 8 << 20

// inBubble runs a test on a tier with an empty fake folder and a fake clock.
func inBubble(t *testing.T, test func(t *testing.T, f *fixture, in *fakefolder.Folder)) {
	synctest.Test(t, func(t *testing.T) {
		in := fakefolder.New(nil)
		test(t, open(t, in, settingsFor(capacity)), in)
	})
}

func byTarget(number int) *store.Selection {
	return &store.Selection{Targets: []string{targetOf(number)}}
}

func totalSize(files map[string][]byte) (total int) {
	for _, data := range files {
		total += len(data)
	}
	return total
}

func TestFullDiskIsMostlyObjectsAndWritesLessThanIsFetched(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		const objects, size = 3000, 20_000
		for number := 0; number < objects; number += 10 {
			f.fill(number, number+10, size)
			for hot := range 50 {
				f.Request(object{number: hot}.entry())
			}
		}
		if live := f.count(0, objects) * size; live < capacity*85/100 || in.Peak() > capacity {
			t.Errorf("%d bytes of bodies, and at most %d of files, in a capacity of %d", live, in.Peak(), capacity)
		}
		if written := f.Status().Written; written > objects*size {
			t.Errorf("wrote %d bytes for %d fetched", written, objects*size)
		}
		if hot := f.count(0, 50); hot != 50 {
			t.Errorf("the scan left %d of 50 popular objects", hot)
		}
	})
}

func TestStartReadsNoBodies(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 200, 20_000)
		settle()
		killed := fakefolder.New(in.Files())
		var read atomic.Int64
		killed.Before(func(call fakefolder.Call) error {
			read.Add(int64(call.Bytes))
			return nil
		})
		f = open(t, killed, settingsFor(capacity))
		if read.Load() > 15_000 || f.count(0, 200) != 200 {
			t.Errorf("the start read %d bytes, and found %d of 200 objects", read.Load(), f.Status().Objects)
		}
	})
}

func TestSmallerCapacityKeepsTheMostValuable(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 300, 20_000)
		for range 5 {
			for number := 0; number < 300; number += 10 {
				f.Request(object{number: number}.entry())
			}
		}
		f.close()
		f = open(t, in, settingsFor(capacity/4))
		settle()
		if total := totalSize(in.Files()); total > capacity/4 {
			t.Errorf("the files take %d bytes", total)
		}
		for number := 0; number < 300; number += 10 {
			if !f.get(number).found {
				t.Errorf("popular object %d is gone", number)
			}
		}
	})
}

func TestDamageIsAMissAndNeverUndoesAPurge(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 4, 40)
		f.await(f.Purge(&store.Selection{Tags: []string{tagOf(0)}}, false))
		f.await(f.Remove(object{number: 1}.entry()))
		settle()
		sound := in.Files()
		var found int
		for name, data := range sound {
			for at := 0; at < len(data); at += 3 {
				flipped := slices.Clone(data)
				flipped[at] ^= 0x10
				for _, damaged := range [][]byte{flipped, data[:at]} {
					files := maps.Clone(sound)
					files[name] = damaged
					f := open(t, fakefolder.New(files), settingsFor(capacity))
					if found += f.count(2, 4); f.count(0, 2) > 0 {
						t.Fatalf("damage at byte %d of %s brought back a purged object", at, name)
					}
					f.close()
				}
			}
		}
		if found == 0 {
			t.Error("no damage left any object")
		}
	})
}

func TestVariants(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		request := func(colour string) http.Header { return http.Header{"Colour": {colour}} }
		f.put(object{version: 1, size: 10})
		for i, colour := range []string{"red", "green", "blue", "grey"} {
			f.put(object{version: 2 + i, size: 10, variant: httpcache.Variant("Colour:" + colour + "\n")})
		}
		settle()
		f = open(t, fakefolder.New(in.Files()), settingsFor(capacity))
		if got := f.getFor(0, request("grey")); got.version != 5 || f.Status().Objects != 3 {
			t.Errorf("got %+v, of %d variants", got, f.Status().Objects)
		}
		if found, other := f.Find(keyOf(0), request("pink"), nil); found != nil || other == nil {
			t.Errorf("another colour found %v, beside %v", found, other)
		}
		f.put(object{version: 6, size: 10, variant: "Shape\n"})
		if got := f.getFor(0, request("grey")); got.version != 6 || f.Status().Objects != 1 {
			t.Errorf("after a new Vary: got %+v, of %d variants", got, f.Status().Objects)
		}
	})
}

func TestRenewalWritesNoBody(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		old := object{version: 1, size: 500_000}
		f.put(old)
		f.await(f.Purge(byTarget(0), true))
		settle()
		before, renewed := f.Status().Written, old
		renewed.head++
		f.Renew(old.entry(), renewed.entry(), 0)
		settle()
		if written := f.Status().Written - before; written > 1000 {
			t.Errorf("the renewal wrote %d bytes", written)
		}
		if got := open(t, fakefolder.New(in.Files()), settingsFor(capacity)).get(0); got.object != renewed || got.expired {
			t.Errorf("after a restart: %+v", got)
		}
	})
}

func TestRenewalNeverJoinsAnotherBody(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, _ *fakefolder.Folder) {
		old := object{version: 1, size: 5000}
		f.put(object{version: 2, size: 5000})
		f.Renew(old.entry(), old.entry(), 0)
		settle()
		if got := f.get(0); got.version == 1 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestStreamedBodyFollowsItsRecordAndIsCheckedAsItIsSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := fakefolder.New(nil)
		f := open(t, in, settingsFor(128<<20))
		f.noMemory = true
		f.fill(0, 30, 100_000)
		e, _ := f.Find(keyOf(0), http.Header{}, func(*Found) {})
		for number := 1; number < 30; number++ {
			f.await(f.Purge(byTarget(number), false))
		}
		settle()
		want := expecter(object{size: 100_000}.body()[60_000:70_000])
		if err := e.Body().WriteRange(&want, 60_000, 70_000); err != nil || len(want) > 0 || in.Files()[segmentName(1)] != nil {
			t.Fatalf("after its segment was reclaimed: %v, with %d bytes missing", err, len(want))
		}
		for name := range in.Files() {
			if file, _ := in.Open(name); segmentNumber(name) != 0 {
				_, _ = file.WriteAt([]byte("damage"), 90_000)
			}
		}
		var sent strings.Builder
		if err := e.Body().WriteRange(&sent, 0, 100_000); err == nil || sent.Len() != streamChunk || f.get(0).found {
			t.Errorf("after damage: %v, with %d bytes sent", err, sent.Len())
		}
	})
}

func TestInvalidationOfNothingWritesNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, _ *fakefolder.Folder) {
		f.fill(0, 5, 100)
		f.await(f.Purge(byTarget(1), false))
		settle()
		before := f.Status().Written
		f.await(f.Purge(byTarget(1), false))
		f.await(f.Purge(byTarget(99), false))
		if settle(); f.Status().Written != before {
			t.Errorf("wrote %d bytes", f.Status().Written-before)
		}
	})
}

func TestSweepFreesRoomAndABurstOfPurgesSparesTheRest(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 200, 20_000)
		var last Receipt
		for i := range 2000 {
			last = f.Purge(&store.Selection{Tags: []string{tagOf(i % 4)}}, false)
		}
		f.await(last)
		settle()
		if files := in.Files(); f.Status().Objects != 40 || totalSize(files) > 3_000_000 || len(files[journalName]) > 20_000 {
			t.Errorf("%d objects in %d bytes, and a journal of %d", f.Status().Objects, totalSize(files), len(files[journalName]))
		}
	})
}

func TestPurgeDoesNotWaitForASlowSweep(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		const objects = 60
		f.fill(0, objects, 100)
		settle()
		in.Before(func(call fakefolder.Call) error {
			if !call.Changes {
				time.Sleep(time.Second)
			}
			return nil
		})
		var last Receipt
		for range 2000 {
			last = f.Purge(&store.Selection{Tags: []string{tagOf(0)}}, false)
		}
		start := time.Now()
		err := f.Await(last)
		if waited := time.Since(start); !errors.Is(err, errCrowded) || waited > patience+syncInterval || f.get(1).found {
			t.Errorf("the purge returned %v after %v", err, waited)
		}
		in.Before(nil)
		settle()
		if err := f.Await(last); err != nil || f.count(0, objects) != objects*4/5 {
			t.Errorf("after the sweep: %v, and %d objects", err, f.count(0, objects))
		}
	})
}

func TestClockThatWentBackKeepsNothingFreshForLonger(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		start := time.Now()
		f.fill(0, 1, 100)
		time.Sleep(time.Minute)
		f.await(f.Purge(byTarget(0), true))
		later := object{number: 1}.entry()
		later.Facts.Arrived = time.Now().UnixNano()
		f.Put(later, 0)
		f.close()

		tier, err := Open(Options{Folder: in, Memory: f, Now: func() time.Time { return start }, Logger: f.health.logger}, settingsFor(capacity))
		if err != nil {
			t.Fatal(err)
		}
		defer tier.Close()
		if e, _ := tier.Find(keyOf(0), nil, func(*Found) {}); e == nil || e.ExpiredAt() != start.UnixNano() {
			t.Error("the soft purge is not in force")
		}
		if e, _ := tier.Find(keyOf(1), nil, func(*Found) {}); e != nil {
			t.Error("a response of unknown age is served")
		}
	})
}

func TestKeysOfAnEarlierMeaningStayGone(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 1, 100)
		f.close()
		other := settingsFor(capacity)
		other.Meanings = []string{"other"}
		open(t, in, other).close()
		if open(t, in, settingsFor(capacity)).get(0).found {
			t.Error("the object came back")
		}
	})
}

func TestConcurrentLookupsShareOneRead(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 1, 100)
		release := make(chan struct{})
		in.Before(func(fakefolder.Call) error { <-release; return nil })
		var kept, found atomic.Int64
		var clients sync.WaitGroup
		for range 10 {
			clients.Go(func() {
				if e, _ := f.Find(keyOf(0), http.Header{}, func(*Found) { kept.Add(1) }); e != nil {
					found.Add(1)
				}
			})
		}
		synctest.Wait()
		close(release)
		if clients.Wait(); kept.Load() != 1 || found.Load() != 10 {
			t.Errorf("%d reads served %d lookups", kept.Load(), found.Load())
		}
	})
}

func TestUnwritableDiskIsUnusedUntilThePurgeIsRecorded(t *testing.T) {
	for _, fault := range []error{syscall.EROFS, syscall.ENOSPC, syscall.EIO} {
		inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
			f.fill(0, 2, 100)
			settle()
			in.Before(func(call fakefolder.Call) error {
				if call.Changes {
					return fault
				}
				return nil
			})
			f.fill(2, 3, 100)
			if s := f.Status(); !errors.Is(s.Fault, fault) || s.Errors == 0 || s.Dropped != 1 || f.logs.Len() == 0 || f.count(0, 3) != 2 {
				t.Errorf("after a failed write: %+v, %d warnings", s, f.logs.Len())
			}
			if err := f.Await(f.Purge(byTarget(0), false)); !errors.Is(err, fault) || f.count(0, 3) != 0 {
				t.Errorf("the purge returned %v, and %d objects are served", err, f.count(0, 3))
			}
			in.Before(nil)
			settle()
			f.fill(3, 4, 100)
			settle()
			restarted := open(t, fakefolder.New(in.Files()), settingsFor(capacity))
			if f.Status().Fault != nil || restarted.get(0).found || restarted.count(0, 4) != 2 {
				t.Errorf("after %v ended: fault %v, %d objects", fault, f.Status().Fault, restarted.count(0, 4))
			}
		})
	}
}

func TestStalledDiskHoldsUpNobodyForLong(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 2, 100)
		settle()
		release := make(chan struct{})
		in.Before(func(fakefolder.Call) error { <-release; return nil })
		start := time.Now()
		found, err := f.count(0, 2), f.Await(f.Purge(byTarget(0), false))
		f.fill(2, 100, 100)
		if waited := time.Since(start); found != 0 || !errors.Is(err, errStalled) || waited > patience || f.Status().Errors == 0 {
			t.Errorf("%d found, and the purge returned %v, after %v", found, err, waited)
		}
		close(release)
		if settle(); f.get(0).found || !f.get(1).found || f.Status().Fault != nil {
			t.Errorf("after the stall: %+v", f.Status())
		}
	})
}

func TestFolderThatCannotBeReadIsEmptiedOnceItWorks(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 1, 100)
		f.close()
		in.Before(func(fakefolder.Call) error { return syscall.EIO })
		f = open(t, in, settingsFor(capacity))
		if err := f.Await(f.Purge(byTarget(0), false)); !errors.Is(err, syscall.EIO) {
			t.Errorf("the purge returned %v", err)
		}
		in.Before(nil)
		settle()
		f.fill(1, 2, 100)
		f.close()
		if f = open(t, in, settingsFor(capacity)); f.get(0).found || !f.get(1).found {
			t.Errorf("after a restart: %+v and %+v", f.get(0), f.get(1))
		}
	})
}

func TestWriteLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, _ *fakefolder.Folder) {
		settings := settingsFor(capacity)
		settings.WriteLimit = 100_000
		f.Reconfigure(settings)
		for second := range 10 {
			before := f.Status().Written
			f.fill(20*second, 20*second+20, 20_000)
			time.Sleep(time.Second)
			if written := f.Status().Written - before; written > 101_000 || written < 80_000 {
				t.Fatalf("wrote %d bytes in a second", written)
			}
		}
		if f.Status().Dropped == 0 {
			t.Error("no dropped write was counted")
		}
	})
}

func TestRealFolderIsPrivateAndRefusedWhenItIsNotOurs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "cache")
	f := open(t, folder.OS(path), settingsFor(capacity))
	f.put(object{size: 100})
	if _, err := tryOpen(t, folder.OS(path), settingsFor(capacity)); !errors.Is(err, folder.ErrLocked) {
		t.Errorf("a second tier: %v", err)
	}
	f.close()
	names, _ := filepath.Glob(path + "/*")
	for _, name := range append(names, path) {
		if info, _ := os.Stat(name); info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}

	notes := filepath.Join(path, "notes.txt")
	if err := os.WriteFile(notes, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := tryOpen(t, folder.OS(path), settingsFor(capacity)); err == nil || !strings.Contains(err.Error(), "notes.txt") {
		t.Errorf("with a foreign file: %v", err)
	}
	if _, err := tryOpen(t, folder.OS(notes), settingsFor(capacity)); err == nil {
		t.Error("a file was taken for a folder")
	}
	if err := os.Remove(notes); err != nil || !open(t, folder.OS(path), settingsFor(capacity)).get(0).found {
		t.Errorf("the refusals deleted something: %v", err)
	}
}

// The sample has a closed segment and an open one, a renewal, both kinds of mark, a purge and standings.
func TestSampleOfVersion1(t *testing.T) {
	const sample = "testdata/version1"
	if *update {
		inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
			f.fill(0, 5, 100)
			f.close()
			f = open(t, in, settingsFor(capacity))
			f.Renew(object{size: 100}.entry(), object{size: 100, head: 1}.entry(), 0)
			f.await(f.Expire(object{number: 1}.entry()))
			f.await(f.Remove(object{number: 2}.entry()))
			f.await(f.Purge(&store.Selection{Tags: []string{tagOf(3)}}, false))
			synctest.Wait()
			for name, data := range in.Files() {
				if err := errors.Join(os.MkdirAll(sample, 0o755), os.WriteFile(filepath.Join(sample, name), data, 0o644)); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
	path := t.TempDir()
	if err := os.CopyFS(path, os.DirFS(sample)); err != nil {
		t.Fatal(err)
	}
	f := open(t, folder.OS(path), settingsFor(capacity))
	want := []served{{object{size: 100, head: 1}, true, false}, {object{number: 1, size: 100}, true, true}, {}, {}, {object{number: 4, size: 100}, true, false}}
	for number, want := range want {
		if got := f.get(number); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if heads := f.Heads(byTarget(4)); len(heads) != 1 || heads[0].Key != keyOf(4) {
		t.Errorf("by its target: %+v", heads)
	}
}

func TestLaterVersionIsRefusedUntouched(t *testing.T) {
	journal := format.Secret{}.NewJournal(&format.Items{})
	journal[8]++
	sum := format.Checksum(0, journal[:28])
	copy(journal[28:], []byte{byte(sum), byte(sum >> 8), byte(sum >> 16), byte(sum >> 24)})
	in := fakefolder.New(map[string][]byte{journalName: journal, segmentName(1): {1}})
	if _, err := tryOpen(t, in, settingsFor(capacity)); !errors.As(err, new(format.VersionError)) || len(in.Files()) != 2 {
		t.Errorf("got %v, and %d files are left", err, len(in.Files()))
	}
}
