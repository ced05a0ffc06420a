package disk

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
)

const (
	// patience is how long one call to the file system may take before the disk counts as stalled.
	patience = 3 * time.Second
	// warnInterval is the least time between two warnings of one kind.
	warnInterval = 10 * time.Second
)

var errStalled = errors.New("the disk has not answered for " + patience.String())

// activity is something that can fail by itself.
type activity int

const (
	// While an activity before writing fails, the disk is not used at all.
	running activity = iota
	opening
	answering
	recording
	writing
	reading
	activities
)

var warnings = [activities]string{
	opening:   "the disk cannot be opened; caching in memory alone",
	answering: "the disk is stalled; caching in memory alone",
	recording: "the disk's journal cannot be written; caching in memory alone",
	writing:   "the disk cannot be written; new objects stay in memory alone",
	reading:   "a record on the disk cannot be read; it is a miss",
}

// health knows what is wrong with the disk, and tells the operator.
type health struct {
	logger *zap.Logger
	errors atomic.Uint64
	// failing has a bit for each activity with a fault.
	failing atomic.Uint32
	warned  [activities]rate.Sometimes

	mu     sync.Mutex
	faults [activities]error
	// overdue counts the calls that have outlasted patience. stall is closed while there are any.
	overdue int
	stall   chan struct{}
}

func newHealth(logger *zap.Logger) *health {
	h := &health{logger: logger, stall: make(chan struct{})}
	for i := range h.warned {
		h.warned[i].Interval = warnInterval
	}
	return h
}

// set needs the lock.
func (h *health) set(a activity, err error) {
	h.faults[a] = err
	if err == nil {
		h.failing.And(^(1 << a))
	} else {
		h.failing.Or(1 << a)
	}
}

// note records how an activity last went.
func (h *health) note(a activity, err error) {
	if err == nil && !h.fails(a) {
		return
	}
	h.mu.Lock()
	h.set(a, err)
	h.mu.Unlock()
	if err != nil {
		h.warn(a, err)
	} else if a == recording || a == writing {
		h.logger.Info("the disk can be written again")
	}
}

// refuse ends the use of the disk for good, without a warning.
func (h *health) refuse(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.set(running, err)
}

func (h *health) warn(a activity, err error) {
	h.errors.Add(1)
	h.warned[a].Do(func() { h.logger.Warn(warnings[a], zap.Error(err)) })
}

func (h *health) fails(a activity) bool { return h.failing.Load()&(1<<a) != 0 }

func (h *health) usable() bool { return h.failing.Load()&(1<<writing-1) == 0 }

// fault returns the gravest fault of the activities up to and including last.
func (h *health) fault(last activity) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return cmp.Or(h.faults[:last+1]...)
}

// stalled returns a channel that is closed if the disk stalls.
func (h *health) stalled() <-chan struct{} {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.stall
}

// watch starts the clock for one call. Its result needs to be passed to done.
func (h *health) watch() *time.Timer { return time.AfterFunc(patience, func() { h.addOverdue(1) }) }

func (h *health) done(watch *time.Timer) {
	if !watch.Stop() {
		h.addOverdue(-1)
	}
}

func (h *health) addOverdue(n int) {
	h.mu.Lock()
	h.overdue += n
	began, ended := h.overdue == 1 && n > 0, h.overdue == 0 && n < 0
	if began {
		close(h.stall)
		h.set(answering, errStalled)
	} else if ended {
		h.stall = make(chan struct{})
		h.set(answering, nil)
	}
	h.mu.Unlock()
	if began {
		h.warn(answering, errStalled)
	}
}

// watchedFolder has every call to a folder and its files timed by health.
type watchedFolder struct {
	folder.Folder
	health *health
}

func (f watchedFolder) Lock() error {
	defer f.health.done(f.health.watch())
	return f.Folder.Lock()
}

func (f watchedFolder) List() ([]folder.Info, error) {
	defer f.health.done(f.health.watch())
	return f.Folder.List()
}

func (f watchedFolder) Create(name string) (folder.File, error) { return f.open(f.Folder.Create, name) }
func (f watchedFolder) Open(name string) (folder.File, error)   { return f.open(f.Folder.Open, name) }

func (f watchedFolder) open(open func(string) (folder.File, error), name string) (folder.File, error) {
	defer f.health.done(f.health.watch())
	file, err := open(name)
	if err != nil {
		return nil, err
	}
	return watchedFile{file, f.health}, nil
}

func (f watchedFolder) Rename(from, to string) error {
	defer f.health.done(f.health.watch())
	return f.Folder.Rename(from, to)
}

func (f watchedFolder) Remove(name string) error {
	defer f.health.done(f.health.watch())
	return f.Folder.Remove(name)
}

func (f watchedFolder) Sync() error {
	defer f.health.done(f.health.watch())
	return f.Folder.Sync()
}

type watchedFile struct {
	folder.File
	health *health
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	defer f.health.done(f.health.watch())
	return f.File.ReadAt(p, offset)
}

func (f watchedFile) WriteAt(p []byte, offset int64) (int, error) {
	defer f.health.done(f.health.watch())
	return f.File.WriteAt(p, offset)
}

func (f watchedFile) Sync() error {
	defer f.health.done(f.health.watch())
	return f.File.Sync()
}
