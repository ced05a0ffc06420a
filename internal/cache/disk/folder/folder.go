// Package folder is all that the disk tier asks of a file system, so that tests
// can put in one that fails.
package folder

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
)

// ErrLocked means that another process holds the folder.
var ErrLocked = errors.New("another process is using it")

var (
	// errGone is not fs.ErrNotExist, which would pass for a file that is removed already.
	errGone     = errors.New("the folder has been moved or deleted")
	errReplaced = errors.New("another folder has taken its place, and is not empty")
)

// Folder is a flat set of files. Its methods may be called concurrently.
type Folder interface {
	// Lock creates the folder if need be, and keeps other processes out until Unlock.
	Lock() error
	Unlock()
	List() ([]Info, error)
	// Create replaces any file of that name.
	Create(name string) (File, error)
	// Open is for reading only.
	Open(name string) (File, error)
	Rename(from, to string) error
	Remove(name string) error
	// Sync makes the creations, renames and removals so far survive a power cut.
	Sync() error
}

// Info describes a member of a folder.
type Info struct {
	Name string
	Size int64
	// Regular is false for a folder, a link or a device.
	Regular bool
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// TryReadAt fills p if that needs no wait for the device.
	TryReadAt(p []byte, offset int64) (filled bool)
	Size() (int64, error)
	// Sync makes the writes so far survive a power cut.
	Sync() error
}

// OS returns a folder of the operating system. What it creates is private to
// the process's user.
func OS(path string) Folder { return &osFolder{path: path} }

type osFolder struct {
	path string

	mu sync.Mutex
	// lock is the folder itself, which needs no file and no right to write.
	lock *os.File
}

func (f *osFolder) Lock() error {
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	lock, err := lockFolder(f.path)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lock = lock
	return nil
}

func lockFolder(path string) (*os.File, error) {
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrLocked
		}
		return nil, &os.PathError{Op: "lock", Path: path, Err: err}
	}
	return lock, nil
}

// keepLocked comes before each change. If another folder has taken the place of
// the locked one, it moves the lock there, but only while that folder is empty.
func (f *osFolder) keepLocked() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	locked, err := f.lock.Stat()
	if err != nil {
		return err
	}
	named, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return errGone
	}
	if err != nil || os.SameFile(locked, named) {
		return err
	}
	lock, err := lockFolder(f.path)
	if err != nil {
		return err
	}
	if _, err := lock.Readdirnames(1); !errors.Is(err, io.EOF) {
		lock.Close()
		return cmp.Or(err, errReplaced)
	}
	f.lock.Close()
	f.lock = lock
	return nil
}

func (f *osFolder) locked() *os.File {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.lock
}

func (f *osFolder) Unlock() { f.locked().Close() }

func (f *osFolder) List() ([]Info, error) {
	members, err := os.ReadDir(f.path)
	if err != nil {
		return nil, err
	}
	infos := make([]Info, len(members))
	for i, member := range members {
		info, err := member.Info()
		if err != nil {
			return nil, err
		}
		infos[i] = Info{Name: member.Name(), Size: info.Size(), Regular: info.Mode().IsRegular()}
	}
	return infos, nil
}

func (f *osFolder) Create(name string) (File, error) {
	if err := f.keepLocked(); err != nil {
		return nil, err
	}
	return f.open(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (f *osFolder) Open(name string) (File, error) { return f.open(name, os.O_RDONLY) }

func (f *osFolder) open(name string, flags int) (File, error) {
	file, err := os.OpenFile(filepath.Join(f.path, name), flags|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (f *osFolder) Rename(from, to string) error {
	if err := f.keepLocked(); err != nil {
		return err
	}
	return os.Rename(filepath.Join(f.path, from), filepath.Join(f.path, to))
}

func (f *osFolder) Remove(name string) error {
	if err := f.keepLocked(); err != nil {
		return err
	}
	return os.Remove(filepath.Join(f.path, name))
}

func (f *osFolder) Sync() error { return f.locked().Sync() }

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
