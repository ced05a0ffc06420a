// Package fakefolder is a folder in memory that can fail, stall and lose power.
package fakefolder

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
)

// Call describes one call to a folder or a file.
type Call struct {
	// Name is the file's, or empty for the folder.
	Name string
	// Changes is set for all that writes or syncs.
	Changes bool
	// Bytes is the length of a read or a write.
	Bytes int
}

// Folder implements folder.Folder.
type Folder struct {
	mu     sync.Mutex
	before func(Call) error
	locked bool
	// files is what a process sees. After a power cut there is synced, and any of unsynced.
	files, synced map[string]*content
	unsynced      []rename
	peak          int64
}

// rename is a creation if from is empty, and a removal if to is.
type rename struct {
	from, to string
	content  *content
}

type content struct {
	data, synced []byte
	unsynced     []write
}

type write struct {
	offset int
	data   []byte
}

// New returns a folder with the given files, all synced.
func New(files map[string][]byte) *Folder {
	f := &Folder{files: make(map[string]*content)}
	for name, data := range files {
		f.files[name] = &content{data: slices.Clone(data), synced: data}
	}
	f.synced = maps.Clone(f.files)
	return f
}

// Before sets a function that runs ahead of every call, and may block it or make it fail.
func (f *Folder) Before(before func(Call) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.before = before
}

// Files returns what a process would find after this one is killed.
func (f *Folder) Files() map[string][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	files := make(map[string][]byte)
	for name, c := range f.files {
		files[name] = slices.Clone(c.data)
	}
	return files
}

// Peak returns the most bytes that the files have taken, in blocks of 4 KiB.
func (f *Folder) Peak() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.peak
}

// Cut returns what a power cut now might leave. Each change that is not synced
// is kept or lost by itself, and a write may also be torn or garbled.
func (f *Folder) Cut(random *rand.Rand) map[string][]byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := maps.Clone(f.synced)
	for _, r := range f.unsynced {
		if random.IntN(2) == 0 {
			r.apply(names)
		}
	}
	files := make(map[string][]byte)
	for _, name := range slices.Sorted(maps.Keys(names)) {
		files[name] = names[name].cut(random)
	}
	return files
}

func (c *content) cut(random *rand.Rand) []byte {
	if len(c.unsynced) == 0 {
		return c.synced
	}
	data := slices.Clone(c.synced)
	for _, w := range c.unsynced {
		switch random.IntN(6) {
		case 0:
			continue
		case 1:
			w.data = w.data[:random.IntN(len(w.data))]
		case 2:
			w.data = slices.Clone(w.data)
			for i := random.IntN(len(w.data)); i < len(w.data); i++ {
				w.data[i] = byte(i)
			}
		}
		data = w.apply(data)
	}
	return data
}

func (w write) apply(data []byte) []byte {
	data = append(data, make([]byte, max(w.offset+len(w.data)-len(data), 0))...)
	copy(data[w.offset:], w.data)
	return data
}

func (r rename) apply(names map[string]*content) {
	delete(names, r.from)
	if r.to != "" {
		names[r.to] = r.content
	}
}

// do runs act under the lock, unless the function from Before says no.
func (f *Folder) do(call Call, act func() error) error {
	f.mu.Lock()
	before := f.before
	f.mu.Unlock()
	if before != nil {
		if err := before(call); err != nil {
			return err
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return act()
}

// Lock implements folder.Folder, as the methods that follow do.
func (f *Folder) Lock() error {
	return f.do(Call{}, func() error {
		if f.locked {
			return folder.ErrLocked
		}
		f.locked = true
		return nil
	})
}

func (f *Folder) Unlock() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.locked = false
}

func (f *Folder) List() (infos []folder.Info, err error) {
	err = f.do(Call{}, func() error {
		for name, c := range f.files {
			infos = append(infos, folder.Info{Name: name, Size: int64(len(c.data)), Regular: true})
		}
		return nil
	})
	return infos, err
}

func (f *Folder) Create(name string) (folder.File, error) {
	c := new(content)
	err := f.do(Call{Name: name, Changes: true}, func() error { return f.rename(rename{to: name, content: c}) })
	return &file{f, name, c}, err
}

func (f *Folder) Open(name string) (folder.File, error) {
	opened := &file{folder: f, name: name}
	err := f.do(Call{Name: name}, func() error {
		if opened.content = f.files[name]; opened.content == nil {
			return fs.ErrNotExist
		}
		return nil
	})
	return opened, err
}

func (f *Folder) Rename(from, to string) error {
	return f.do(Call{Name: from, Changes: true}, func() error { return f.rename(rename{from, to, f.files[from]}) })
}

func (f *Folder) Remove(name string) error { return f.Rename(name, "") }

func (f *Folder) rename(r rename) error {
	if r.content == nil {
		return fs.ErrNotExist
	}
	r.apply(f.files)
	f.unsynced = append(f.unsynced, r)
	return nil
}

func (f *Folder) Sync() error {
	return f.do(Call{Changes: true}, func() error {
		f.synced, f.unsynced = maps.Clone(f.files), nil
		return nil
	})
}

type file struct {
	folder *Folder
	name   string
	*content
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.folder.do(Call{Name: f.name, Bytes: len(p)}, func() error {
		if n = copy(p, f.data[min(int(offset), len(f.data)):]); n < len(p) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

// TryReadAt finds nothing at hand, so that every read can fail or stall.
func (f *file) TryReadAt([]byte, int64) bool { return false }

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.folder.do(Call{Name: f.name, Changes: true, Bytes: len(p)}, func() error {
		w := write{int(offset), slices.Clone(p)}
		n, f.data, f.unsynced = len(p), w.apply(f.data), append(f.unsynced, w)
		var total int64
		for _, c := range f.folder.files {
			total += int64(len(c.data)+4095) &^ 4095
		}
		f.folder.peak = max(f.folder.peak, total)
		return nil
	})
	return n, err
}

func (f *file) Sync() error {
	return f.folder.do(Call{Name: f.name, Changes: true}, func() error {
		f.synced, f.unsynced = slices.Clone(f.data), nil
		return nil
	})
}

func (f *file) Size() (size int64, err error) {
	err = f.folder.do(Call{Name: f.name}, func() error {
		size = int64(len(f.data))
		return nil
	})
	return size, err
}

func (f *file) Close() error { return nil }
