package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/testkit/fakefolder"
)

// These tests do to a folder what an operator might.

func TestFarSmallerCapacityIsNotSpentOnOldBookkeeping(t *testing.T) {
	const large, small, objects = 32 << 20, 1 << 20, 60_000
	requestPopular := func(f *fixture) {
		for range 5 {
			for number := 0; number < objects; number += 100 {
				f.Request(object{number: number}.entry())
			}
		}
	}
	cuts := map[string]func(*fixture, *fakefolder.Folder) *fixture{
		"standings": func(f *fixture, in *fakefolder.Folder) *fixture {
			f.close()
			return open(f.t, in, settingsFor(small))
		},
		"journal": func(f *fixture, _ *fakefolder.Folder) *fixture {
			for number := 1; number < objects; number += 2 {
				f.Remove(object{number: number}.entry())
			}
			settle()
			f.Reconfigure(settingsFor(small))
			return f
		},
	}
	for name, cut := range cuts {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				in := fakefolder.New(nil)
				f := open(t, in, settingsFor(large))
				f.fill(0, objects, 10)
				requestPopular(f)
				f = cut(f, in)
				settle()
				// Eviction stops at 80% of what the fixed costs leave.
				if total, held := totalSize(in.Files()), f.Status().Bytes; total > small || held < small*2/3 {
					t.Errorf("the files take %d bytes, and the objects %d", total, held)
				}
				var popular int
				for number := 0; number < objects; number += 100 {
					popular += f.count(number, number+1)
				}
				if popular != objects/100 {
					t.Errorf("%d of %d popular objects are left", popular, objects/100)
				}
			})
		})
	}
}

func TestJournalOfAnEarlierRunUndoesNoPurge(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		f.fill(0, 2, 100)
		f.close()
		earlier := in.Files()[journalName]

		f = open(t, in, settingsFor(capacity))
		f.await(f.Purge(byTarget(0), false))
		f.fill(2, 3, 100)
		f.close()

		files := in.Files()
		files[journalName] = earlier
		f = open(t, fakefolder.New(files), settingsFor(capacity))
		if f.get(0).found || f.logs.Len() != 1 {
			t.Errorf("the purged object is %+v, and the log has %v", f.get(0), f.logs.All())
		}
	})
}

func TestFolderThatIsEmptiedInUseStillSurvivesAKill(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fixture, in *fakefolder.Folder) {
		for name := range in.Files() {
			if err := in.Remove(name); err != nil {
				t.Fatal(err)
			}
		}
		f.fill(0, 10, 20_000)
		settle()
		if found := open(t, fakefolder.New(in.Files()), settingsFor(capacity)).count(0, 10); found != 10 {
			t.Errorf("%d of 10 objects are left", found)
		}
	})
}

func TestFolderThatIsReplacedInUseHasOneOwner(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cache")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	replace := func() {
		check(os.RemoveAll(path))
		check(os.Mkdir(path, 0o700))
	}
	first, second := folder.OS(path), folder.OS(path)
	check(first.Lock())
	defer first.Unlock()

	check(os.Rename(path, path+".moved"))
	if err := first.Remove(journalName); err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a removal from a folder that has moved: %v", err)
	}

	replace()
	file, err := first.Create(journalName)
	check(err)
	file.Close()
	if err := second.Lock(); !errors.Is(err, folder.ErrLocked) {
		t.Errorf("a second owner of a folder that the first has written to: %v", err)
	}

	replace()
	check(second.Lock())
	file, err = second.Create(journalName)
	check(err)
	file.Close()
	expectRefusals := func(when string) {
		_, err := first.Create(journalName)
		if err == nil || first.Rename(journalName, newJournalName) == nil || first.Remove(journalName) == nil {
			t.Errorf("the first owner changed the second's files %s", when)
		}
	}
	expectRefusals("while it ran")
	second.Unlock()
	expectRefusals("after it stopped")
}
