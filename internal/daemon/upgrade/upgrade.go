// Package upgrade replaces the running process with a new one that has its
// sockets and its cache.
//
// tableflip starts the new process and passes the listening sockets. The rest
// goes over three sockets of our own:
//
//  1. The new process checks its settings, and asks to begin.
//  2. The old one starts to record its purges and streams a snapshot. It is
//     still the only one that serves.
//  3. The new one loads the snapshot, has the old one close the disk, and opens it.
//  4. It asks for the recorded purges.
//  5. It reports that it is ready, and the old one stops accepting.
//
// From step 4 until the old process exits, each passes every purge to the other
// before it confirms it. If the new one fails before step 5, the old one opens
// the disk again and goes on.
package upgrade

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/cloudflare/tableflip"

	"github.com/scion-cache/scion-proxy/proxy"
)

const (
	// startPatience is how long the new process has to become ready.
	startPatience = 5 * time.Minute
	// purgePatience is how long the other process has to apply one purge.
	purgePatience = 30 * time.Second
)

// The names under which the new process finds its three sockets.
const (
	network    = "upgrade"
	toOldName  = "to-old"
	toNewName  = "to-new"
	memoryName = "memory"
)

// Cache is what passes from one process to the next.
type Cache interface {
	SaveSnapshot(io.Writer) (int, error)
	LoadSnapshot(io.Reader) (int, error)
	Purge(proxy.Purge) (int, error)
	// OpenDisk and CloseDisk do nothing without a disk. Opening applies the
	// purges that were made while it was closed.
	OpenDisk() error
	CloseDisk() error
}

// Process is this process's part in upgrades. A program can have only one.
type Process struct {
	flip *tableflip.Upgrader
	// predecessor is nil unless an upgrade started this process.
	predecessor *Predecessor
	successor   atomic.Pointer[Successor]
}

// New takes what the old process has passed, if there is one.
func New() (*Process, error) {
	flip, err := tableflip.New(tableflip.Options{UpgradeTimeout: startPatience})
	if err != nil {
		return nil, err
	}
	p := &Process{flip: flip}
	if flip.HasParent() {
		p.predecessor, err = newPredecessor(flip)
	}
	return p, err
}

// Predecessor returns the process that this one replaces, or nil.
func (p *Process) Predecessor() *Predecessor { return p.predecessor }

// Listen returns the old process's socket of that name, or else binds one.
func (p *Process) Listen(network, name string, bind func() (net.Listener, error)) (net.Listener, error) {
	if inherited, err := p.flip.Listener(network, name); inherited != nil || err != nil {
		return inherited, err
	}
	listener, err := bind()
	if err != nil {
		return nil, err
	}
	if err := p.flip.AddListener(network, name, listener.(tableflip.Listener)); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// ListenUDP is Listen for UDP. Call AwaitUDP before reading the socket.
func (p *Process) ListenUDP(name string, bind func() (net.PacketConn, error)) (net.PacketConn, error) {
	inherited, err := p.flip.PacketConn("udp", name)
	if inherited != nil {
		p.predecessor.udp[name] = make(chan struct{})
	}
	if inherited != nil || err != nil {
		return inherited, err
	}
	return p.flip.ListenPacketWithCallback("udp", name, func(_, _ string) (net.PacketConn, error) { return bind() })
}

// AwaitUDP waits until the old process no longer reads a socket. Two readers
// would each get some of a connection's packets.
func (p *Process) AwaitUDP(name string) {
	if old := p.predecessor; old != nil && old.udp[name] != nil {
		select {
		case <-old.udp[name]:
		case <-old.gone:
		}
	}
}

// Inherited returns the file that the old process kept under a name, or nil.
func (p *Process) Inherited(name string) (*os.File, error) { return p.flip.File(name) }

// Keep passes an open file, with its lock, to every later process.
func (p *Process) Keep(name string, file *os.File) error { return p.flip.AddFile(name, file) }

// Ready lets the old process go, and allows the next upgrade.
func (p *Process) Ready() error { return p.flip.Ready() }

// Stop closes the copies of the sockets and files that were kept for an
// upgrade, and removes the files of Unix sockets that no new process has taken.
func (p *Process) Stop() {
	p.flip.Stop()
	<-p.flip.Exit()
}

// Forward applies a purge in the other process, if there is one. Call it after
// the purge has been applied here: then one that is not recorded is older than
// the snapshot.
func (p *Process) Forward(purge proxy.Purge) error {
	if p.predecessor != nil {
		p.predecessor.forward(purge)
	}
	if successor := p.successor.Load(); successor != nil {
		return successor.forward(purge)
	}
	return nil
}

// Upgrade starts the program again, and returns when the new process is ready.
// After an error this process is as it was. The end of ctx kills the new
// process, and stops this one's part as Stop does.
func (p *Process) Upgrade(ctx context.Context, cache Cache) (*Successor, error) {
	if os.Getpid() == 1 {
		return nil, errors.New("this is process 1, whose exit would end the container; replace the container instead")
	}
	if p.predecessor != nil {
		// Purges are forwarded between two processes, not three.
		if err := p.predecessor.Dismiss(ctx); err != nil {
			return nil, err
		}
	}
	successor, err := newSuccessor(p.flip, cache)
	if err != nil {
		return nil, err
	}
	p.successor.Store(successor)
	defer context.AfterFunc(ctx, p.flip.Stop)()
	if err := p.start(); err != nil {
		p.successor.Store(nil)
		return nil, errors.Join(err, successor.abandon())
	}
	return successor, nil
}

func (p *Process) start() (err error) {
	// tableflip learns of the predecessor's exit a moment after we do, and has no type for this error.
	const tries, pause = 500, 10 * time.Millisecond
	for range tries {
		if err = p.flip.Upgrade(); err == nil || err.Error() != "parent hasn't exited" {
			break
		}
		time.Sleep(pause)
	}
	return err
}
