package daemon

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
)

const (
	lockSuffix    = ".lock"
	partialSuffix = ".partial"
	asideSuffix   = ".damaged"

	snapshotBufferSize = 256 << 10
	maxLinks           = 40
)

// snapshotFile is the file that carries the cache across a restart.
//
// It exists only while no proxy is serving from it: consume removes it before
// the first request or purge, and save writes it after the last. So no crash
// can leave a file that is older than a purge.
type snapshotFile struct {
	path string
	lock *os.File
	log  *zap.Logger
	// inherited is set if the lock came with an upgrade. There is no file to load then.
	inherited bool
}

// claimOrInheritSnapshot shares the lock with the processes before and after this one.
func claimOrInheritSnapshot(path string, process *upgrade.Process, log *zap.Logger) (*snapshotFile, error) {
	if process == nil {
		return claimSnapshot(path, log)
	}
	path, err := followLinks(path)
	if err != nil {
		return nil, err
	}
	lock, err := process.Inherited(path)
	if err != nil {
		return nil, err
	}
	if lock != nil {
		return &snapshotFile{path: path, lock: lock, log: log, inherited: true}, nil
	}
	s, err := claimSnapshot(path, log)
	if err != nil {
		return nil, err
	}
	return s, process.Keep(path, s.lock)
}

// claimSnapshot takes the file for this process, without changing it.
func claimSnapshot(path string, log *zap.Logger) (*snapshotFile, error) {
	path, err := followLinks(path)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is a folder or a device, not a file", path)
	}
	s := &snapshotFile{path: path, log: log}
	if s.lock, err = lockFile(path + lockSuffix); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is in use by another scion-proxy", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s needs a folder that exists and can be written: %w", path, err)
	}
	// What a crash during the last save left.
	if err := os.Remove(path + partialSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.release()
		return nil, err
	}
	return s, nil
}

// followLinks finds the file behind a symbolic link, even if it does not exist
// yet. Removing only the link would leave an old snapshot behind it.
func followLinks(path string) (string, error) {
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil
		}
		if !filepath.IsAbs(target) {
			dir, _ := filepath.Split(path)
			target = dir + target
		}
		path = target
	}
	return "", fmt.Errorf("%s: %w", path, syscall.ELOOP)
}

// lockFile returns path, locked until it is closed or the process dies.
func lockFile(path string) (*os.File, error) {
	for {
		file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
		if err != nil {
			return nil, err
		}
		if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
			file.Close()
			return nil, err
		}
		// The last holder may have removed the file between our open and our lock.
		held, err := file.Stat()
		if named, _ := os.Stat(path); err == nil && os.SameFile(held, named) {
			return file, nil
		}
		file.Close()
		if err != nil {
			return nil, err
		}
	}
}

func (s *snapshotFile) release() {
	os.Remove(s.path + lockSuffix)
	s.lock.Close()
}

// consume loads the file and removes it, or sets it aside if it cannot be
// used. After an error it is still in place, and nothing may be served.
func (s *snapshotFile) consume(ctx context.Context, load func(io.Reader) (int, error)) error {
	began := time.Now()
	entries, err := s.read(ctx, load)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, fs.ErrNotExist):
		s.log.Info("no snapshot; starting cold", zap.String("file", s.path))
		return nil
	case err != nil:
		return s.setAside(err)
	}
	if err := os.Remove(s.path); err != nil {
		return fmt.Errorf("a loaded snapshot must be removed, or a crash would bring back what is purged: %w", err)
	}
	s.syncFolder()
	s.log.Info("snapshot loaded", zap.String("file", s.path), zap.Int("entries", entries), zap.Duration("took", time.Since(began)))
	return nil
}

func (s *snapshotFile) read(ctx context.Context, load func(io.Reader) (int, error)) (int, error) {
	file, err := os.Open(s.path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	// In a shared folder, another user could otherwise choose what is served.
	if owner := int(info.Sys().(*syscall.Stat_t).Uid); owner != os.Geteuid() && owner != 0 {
		return 0, fmt.Errorf("it belongs to another user (%d)", owner)
	}
	defer context.AfterFunc(ctx, func() { file.Close() })()
	return load(bufio.NewReaderSize(file, snapshotBufferSize))
}

// setAside never replaces a file: a foreign one may be all that its owner has.
func (s *snapshotFile) setAside(cause error) error {
	aside := s.path + asideSuffix
	for n := 2; exists(aside); n++ {
		aside = fmt.Sprintf("%s%s.%d", s.path, asideSuffix, n)
	}
	if err := os.Rename(s.path, aside); err != nil {
		return fmt.Errorf("%s cannot be used (%w) or set aside: %w", s.path, cause, err)
	}
	s.syncFolder()
	s.log.Warn("snapshot is damaged or foreign; set aside, starting cold", zap.String("file", s.path), zap.String("moved_to", aside), zap.Error(cause))
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// save writes the file whole or not at all. The lock lets the partial file
// have a fixed name, so that crashes cannot pile up files of the cache's size.
func (s *snapshotFile) save(write func(io.Writer) (int, error)) error {
	began, partial := time.Now(), s.path+partialSuffix
	entries, err := writePrivate(partial, write)
	if err == nil {
		err = os.Rename(partial, s.path)
	}
	if err != nil {
		os.Remove(partial)
		return fmt.Errorf("the snapshot was not saved, so the next start is cold: %w", err)
	}
	s.syncFolder()
	s.log.Info("snapshot saved", zap.String("file", s.path), zap.Int("entries", entries), zap.Duration("took", time.Since(began)))
	return nil
}

func writePrivate(path string, write func(io.Writer) (int, error)) (entries int, err error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	buffered := bufio.NewWriterSize(file, snapshotBufferSize)
	if entries, err = write(buffered); err != nil {
		return 0, err
	}
	if err := buffered.Flush(); err != nil {
		return 0, err
	}
	if err := file.Sync(); err != nil {
		return 0, err
	}
	return entries, file.Close()
}

// syncFolder makes a removal or a rename outlast a power cut. Some file
// systems cannot, which is no reason to refuse to run on them.
func (s *snapshotFile) syncFolder() {
	dir, _ := filepath.Split(s.path)
	folder, err := os.Open(dir + ".")
	if err == nil {
		defer folder.Close()
		err = folder.Sync()
	}
	if err != nil {
		s.log.Warn("cannot sync the snapshot's folder", zap.Error(err))
	}
}
