package upgrade

import (
	"bufio"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloudflare/tableflip"

	"github.com/scion-cache/scion-proxy/proxy"
)

// maxRecorded purges are kept for the new process. More become one of everything.
const maxRecorded = 100_000

// Successor is the new process, as the old one sees it.
type Successor struct {
	cache        Cache
	toOld, toNew *channel
	memory       *net.UnixConn
	pid          atomic.Int64
	// work counts the goroutines that use the cache.
	work sync.WaitGroup
	// closedDisk belongs to the goroutine that answers requests, until that ends.
	closedDisk bool

	finish          func()
	dismissed, gone chan struct{}

	mu    sync.Mutex
	stage stage
	// recorded are the purges since the snapshot began.
	recorded []proxy.Purge
}

// stage says what becomes of a purge.
type stage int

const (
	starting   stage = iota // It will be in the snapshot.
	recording               // It is kept until the snapshot is loaded.
	forwarding              // It is passed on at once.
)

func newSuccessor(flip *tableflip.Upgrader, cache Cache) (*Successor, error) {
	var conns []*net.UnixConn
	for _, name := range []string{toOldName, toNewName, memoryName} {
		ours, theirs, err := socketPair()
		if err != nil {
			return nil, err
		}
		err = flip.AddConn(network, name, theirs)
		theirs.Close()
		if err != nil {
			return nil, err
		}
		conns = append(conns, ours)
	}
	s := &Successor{
		cache: cache, toOld: newChannel(conns[0]), toNew: newChannel(conns[1]), memory: conns[2],
		dismissed: make(chan struct{}), gone: make(chan struct{}),
	}
	s.finish = sync.OnceFunc(func() { close(s.dismissed) })
	s.work.Go(func() {
		defer close(s.gone)
		s.toOld.serve(s.handle)
	})
	return s, nil
}

// PID returns the new process's id.
func (s *Successor) PID() int { return int(s.pid.Load()) }

// Dismissed is closed when the new process asks this one to finish.
func (s *Successor) Dismissed() <-chan struct{} { return s.dismissed }

// Gone is closed when purges no longer pass, so this process must stop serving.
func (s *Successor) Gone() <-chan struct{} { return s.gone }

// LeaveUDP lets the new process read a UDP socket. If it does not hear, this one's exit tells it.
func (s *Successor) LeaveUDP(name string) { _ = s.toNew.ask(request{LeftUDP: name}, purgePatience) }

func (s *Successor) handle(r request) error {
	switch {
	case r.Begin != nil:
		return s.begin(*r.Begin)
	case r.CloseDisk:
		s.closedDisk = true
		return s.cache.CloseDisk()
	case r.CatchUp:
		return s.catchUp()
	case r.Finish:
		s.finish()
		return nil
	}
	return applyPurge(s.cache, r)
}

func (s *Successor) begin(b begin) error {
	if b.Protocol != protocol {
		return fmt.Errorf("it speaks version %d of the hand-over, not %d; restart instead", protocol, b.Protocol)
	}
	s.pid.Store(int64(b.PID))
	s.mu.Lock()
	s.stage = recording
	s.mu.Unlock()
	if b.Memory {
		s.work.Go(s.sendSnapshot)
	}
	return nil
}

// sendSnapshot leaves errors to the new process, which refuses a snapshot that is cut off.
func (s *Successor) sendSnapshot() {
	defer s.memory.Close()
	buffered := bufio.NewWriterSize(s.memory, snapshotBufferSize)
	if _, err := s.cache.SaveSnapshot(buffered); err == nil {
		_ = buffered.Flush()
	}
}

func (s *Successor) catchUp() error {
	s.mu.Lock()
	s.stage = forwarding
	recorded := s.recorded
	s.mu.Unlock()
	for _, purge := range recorded {
		if err := s.toNew.ask(request{Purge: &purge}, purgePatience); err != nil {
			return err
		}
	}
	return nil
}

func (s *Successor) forward(purge proxy.Purge) error {
	if s.record(purge) != forwarding {
		return nil
	}
	return s.toNew.ask(request{Purge: &purge}, purgePatience)
}

func (s *Successor) record(purge proxy.Purge) stage {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stage == recording {
		s.recorded = append(s.recorded, purge)
	}
	if len(s.recorded) > maxRecorded {
		s.recorded = []proxy.Purge{{All: true}}
	}
	return s.stage
}

func (s *Successor) purgesSinceSnapshot() []proxy.Purge {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.recorded
}

// abandon ends a hand-over that has failed.
func (s *Successor) abandon() (err error) {
	s.toOld.conn.Close()
	s.toNew.conn.Close()
	s.memory.Close()
	s.work.Wait()
	if !s.closedDisk {
		return nil
	}
	// The new process may have written an entry of the snapshot to the disk, and
	// died before it heard of that entry's purge.
	for _, purge := range s.purgesSinceSnapshot() {
		_ = applyPurge(s.cache, request{Purge: &purge}) // Only a disk could fail it.
	}
	// A process that was killed holds the disk's lock until it has died.
	const tries, pause = 100, 100 * time.Millisecond
	for range tries {
		if err = s.cache.OpenDisk(); err == nil {
			return nil
		}
		time.Sleep(pause)
	}
	return fmt.Errorf("serving without the disk until a reload: %w", err)
}
