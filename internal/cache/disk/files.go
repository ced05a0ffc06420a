package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

const (
	journalName    = "journal.scion"
	newJournalName = "journal-new.scion"
	standingsName  = "standings.scion"

	// mostHandles is how many segments stay open for reading.
	mostHandles = 160
	// Descriptors bounds the files that a tier has open at once.
	Descriptors = mostHandles + mostReads + mostUnsynced + 16
)

func segmentName(number uint32) string { return fmt.Sprintf("%08x.scion", number) }

// segmentNumber returns 0 for a name that is no segment's.
func segmentNumber(name string) uint32 {
	number, err := strconv.ParseUint(strings.TrimSuffix(name, ".scion"), 16, 32)
	if err != nil || segmentName(uint32(number)) != name {
		return 0
	}
	return uint32(number)
}

func readFile(f folder.Folder, name string) ([]byte, error) {
	file, err := f.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	for at := 0; at < len(data) && err == nil; at += chunkSize {
		err = format.ReadAt(file, data[at:min(at+chunkSize, len(data))], int64(at))
	}
	return data, err
}

func removeFile(f folder.Folder, name string) error {
	if err := f.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// errReclaimed means that a segment was deleted while a read was on its way.
var errReclaimed = errors.New("the segment was reclaimed")

// handles keeps segments open for reading.
type handles struct {
	folder folder.Folder

	mu   sync.Mutex
	open map[uint32]*handle
	// barred holds the segments that are being deleted.
	barred map[uint32]bool
	// deletions counts the calls of bar.
	deletions uint64
}

type handle struct {
	folder.File
	// users counts the readers, and the map while it holds the handle.
	users int
}

func newHandles(f folder.Folder) *handles {
	return &handles{folder: f, open: make(map[uint32]*handle), barred: make(map[uint32]bool)}
}

// use calls read with a segment's file.
func (h *handles) use(number uint32, read func(io.ReaderAt) error) error {
	file, err := h.acquire(number)
	if err != nil {
		return err
	}
	defer h.release(file)
	return read(file.File)
}

// errWouldWait means that a read was not done because it would have waited.
var errWouldWait = errors.New("the read would wait")

// try is use for a caller that must not wait: the file is open already, and
// only what the kernel has in memory can be read.
func (h *handles) try(number uint32, read func(io.ReaderAt) error) error {
	h.mu.Lock()
	held := h.open[number]
	if held != nil {
		held.users++
	}
	h.mu.Unlock()
	if held == nil {
		return errWouldWait
	}
	defer h.release(held)
	return read((*hastyReader)(held))
}

type hastyReader handle

func (r *hastyReader) ReadAt(p []byte, offset int64) (int, error) {
	if !r.TryReadAt(p, offset) {
		return 0, errWouldWait
	}
	return len(p), nil
}

func (h *handles) acquire(number uint32) (*handle, error) {
	h.mu.Lock()
	held, barred, deletions := h.open[number], h.barred[number], h.deletions
	if held != nil {
		held.users++
	}
	h.mu.Unlock()
	switch {
	case held != nil:
		return held, nil
	case barred:
		return nil, errReclaimed
	}

	file, err := h.folder.Open(segmentName(number))
	var surplus *handle
	defer func() { h.release(surplus) }()
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil && h.barred[number] {
		return nil, errReclaimed
	} else if err != nil {
		return nil, err
	}
	held = &handle{File: file, users: 1}
	// If the file was deleted meanwhile, a handle that stayed would keep its room taken.
	if h.deletions == deletions && h.open[number] == nil {
		surplus = h.takeSurplus()
		h.open[number] = held
		held.users++
	}
	return held, nil
}

// takeSurplus takes any one handle out of a full map.
func (h *handles) takeSurplus() *handle {
	if len(h.open) >= mostHandles {
		for number, held := range h.open {
			delete(h.open, number)
			return held
		}
	}
	return nil
}

func (h *handles) release(held *handle) {
	if held == nil {
		return
	}
	h.mu.Lock()
	held.users--
	unused := held.users == 0
	h.mu.Unlock()
	if unused {
		held.Close()
	}
}

// bar closes a segment that is about to be deleted, and keeps it closed until forget.
func (h *handles) bar(number uint32) {
	h.mu.Lock()
	held := h.open[number]
	delete(h.open, number)
	h.barred[number] = true
	h.deletions++
	h.mu.Unlock()
	h.release(held)
}

func (h *handles) forget(number uint32) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.barred, number)
}

func (h *handles) close() {
	h.mu.Lock()
	open := h.open
	h.open = make(map[uint32]*handle)
	h.deletions++
	h.mu.Unlock()
	for _, held := range open {
		h.release(held)
	}
}
