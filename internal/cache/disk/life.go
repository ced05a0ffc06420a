package disk

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/folder"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
)

const (
	// openPatience is how long Open waits for a stalled disk. A disk may need to spin up.
	openPatience = 30 * time.Second
	// closePatience is how long Close goes on writing what waits.
	closePatience = 5 * time.Second
)

var errClosed = errors.New("the disk is closed")

// Open reads a folder's index, and starts the work in the background. It returns
// an error for a folder that the tier must not use: one in use, with foreign
// files, or of another version. With a folder that fails, the tier starts
// empty, and uses the folder, emptied, once it works.
func Open(o Options, settings Settings) (*Tier, error) {
	ctx, cancel := context.WithCancel(context.Background())
	l := &life{health: newHealth(o.Logger), cancel: cancel, stop: make(chan struct{}), ended: make(chan struct{})}
	s := newShared(ctx, o, &settings, l.health)

	// The first attempt owns s until it has closed recovered.
	var recoverErr error
	recovered := make(chan struct{})
	go func(s *shared) {
		defer close(recovered)
		if recoverErr = l.lock(s); recoverErr == nil {
			recoverErr = s.recover()
		}
		s.handles.close()
	}(s)
	err := errStalled
	if l.waitFor(recovered, openPatience) {
		err = recoverErr
	}
	if isRefusal(err) {
		l.unlock(s)
		cancel()
		return nil, err
	}
	if err != nil {
		s = newShared(ctx, o, &settings, l.health)
		l.health.note(opening, err)
	}

	s.configure(&settings)
	reader := &reader{shared: s, turns: make(chan struct{}, mostReads), loads: make(map[uint64]*load)}
	t := &Tier{shared: s, life: l, reader: reader, journal: newJournal(s)}
	started := make(chan struct{})
	go l.run(t, recovered, started)
	if err == nil {
		l.waitFor(started, 0)
	}
	return t, nil
}

func isRefusal(err error) bool {
	return errors.Is(err, folder.ErrLocked) || errors.Is(err, syscall.ENOTDIR) ||
		errors.As(err, new(foreignError)) || errors.As(err, new(format.VersionError))
}

func newSecret() format.Secret {
	var random [16]byte
	rand.Read(random[:])
	return format.Secret{binary.LittleEndian.Uint64(random[:]), binary.LittleEndian.Uint64(random[8:])}
}

func newShared(ctx context.Context, o Options, settings *Settings, h *health) *shared {
	watched := watchedFolder{o.Folder, h}
	s := &shared{
		ctx: ctx, folder: watched, handles: newHandles(watched), health: h, memory: o.Memory, now: o.Now,
		secret: newSecret(), index: newIndex(settings.Config), meter: &meter{limiter: rate.NewLimiter(rate.Inf, chunkSize)},
		wakeWriter: make(chan struct{}, 1), wakeJournal: make(chan struct{}, 1), wakeSweeper: make(chan struct{}, 1),
	}
	s.settings.Store(settings)
	s.fitted.Interval = time.Minute
	return s
}

// Close writes what waits, and lets go of the folder. It does not wait for a stalled disk.
func (t *Tier) Close() error {
	l := t.life
	l.closing.Do(func() {
		l.health.refuse(errClosed)
		close(l.stop)
	})
	defer time.AfterFunc(closePatience, l.cancel).Stop()
	if !l.waitFor(l.ended, 0) {
		l.cancel()
		return errStalled
	}
	return l.err
}

// life starts and ends a tier's work in the background.
type life struct {
	health      *health
	locked      bool
	cancel      context.CancelFunc
	closing     sync.Once
	stop, ended chan struct{}
	// err is from closing, and may be read once ended is closed.
	err error
}

// waitFor reports false if the disk stalls, and is still stalled after grace.
func (l *life) waitFor(done <-chan struct{}, grace time.Duration) bool {
	for {
		select {
		case <-done:
			return true
		case <-l.health.stalled():
		}
		select {
		case <-done:
			return true
		case <-time.After(grace):
		}
		if l.health.fails(answering) {
			return false
		}
	}
}

func (l *life) lock(s *shared) error {
	if l.locked {
		return nil
	}
	err := s.folder.Lock()
	l.locked = err == nil
	return err
}

func (l *life) unlock(s *shared) {
	if l.locked {
		s.folder.Unlock()
	}
}

func (l *life) run(t *Tier, recovered <-chan struct{}, started chan<- struct{}) {
	defer close(l.ended)
	defer l.cancel()
	<-recovered
	defer l.unlock(t.shared)
	if !l.emptyIfFailed(t.shared) {
		return
	}
	t.journal.attempt()
	close(started)

	// The journal records what the writer and the sweeper change, so it stops last.
	stopJournal := make(chan struct{})
	var journal, others sync.WaitGroup
	journal.Go(func() { t.journal.run(stopJournal) })
	sweeper := &sweeper{shared: t.shared}
	others.Go(func() { sweeper.run(l.stop) })
	newWriter(t.shared, t.journal).run(l.stop)
	others.Wait()
	close(stopJournal)
	journal.Wait()
	l.err = t.journal.close()
	sweeper.saveStandings()
	t.handles.close()
}

// emptyIfFailed waits until a folder that could not be read can be emptied: its
// records may have been purged or replaced since. It reports false if the tier closes first.
func (l *life) emptyIfFailed(s *shared) bool {
	for l.health.fails(opening) {
		select {
		case <-l.stop:
			return false
		case <-time.After(syncInterval):
		}
		err := l.lock(s)
		var segments []folder.Info
		if err == nil {
			segments, err = s.listSegments()
		}
		if err == nil {
			err = s.deleteAll(segments)
		}
		l.health.note(opening, err)
	}
	return true
}
