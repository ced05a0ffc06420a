package upgrade

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/cloudflare/tableflip"

	"github.com/scion-cache/scion-proxy/proxy"
)

const snapshotBufferSize = 256 << 10

// Predecessor is the old process, as the new one sees it.
type Predecessor struct {
	toOld, toNew *channel
	memory       net.Conn
	// gone is closed when it has exited.
	gone chan struct{}
	// udp has a channel for each inherited UDP socket, which is closed when it is
	// ours to read. The map does not change once TakeOver has begun.
	udp map[string]chan struct{}
}

func newPredecessor(flip *tableflip.Upgrader) (*Predecessor, error) {
	var conns []net.Conn
	for _, name := range []string{toOldName, toNewName, memoryName} {
		conn, err := flip.Conn(network, name)
		if err != nil {
			return nil, err
		}
		if conn == nil {
			return nil, errors.New("the old process passed no socket " + name)
		}
		conns = append(conns, conn)
	}
	return &Predecessor{
		toOld: newChannel(conns[0]), toNew: newChannel(conns[1]), memory: conns[2],
		gone: make(chan struct{}), udp: map[string]chan struct{}{},
	}, nil
}

// TakeOver fills cache from the old process if memory is set, opens the disk,
// and from then on applies that process's purges. It returns the number of entries.
func (p *Predecessor) TakeOver(ctx context.Context, cache Cache, memory bool) (entries int, err error) {
	defer p.memory.Close()
	defer context.AfterFunc(ctx, func() { p.memory.Close() })()
	if err := p.toOld.ask(request{Begin: &begin{protocol, os.Getpid(), memory}}, startPatience); err != nil {
		return 0, fmt.Errorf("the old process does not hand over: %w", err)
	}
	if memory {
		if entries, err = cache.LoadSnapshot(bufio.NewReaderSize(p.memory, snapshotBufferSize)); err != nil {
			return 0, fmt.Errorf("cannot take over the old process's memory: %w", err)
		}
	}
	// As late as can be, since the old process then serves without it.
	if err := p.toOld.ask(request{CloseDisk: true}, startPatience); err != nil {
		return 0, fmt.Errorf("the old process cannot close the disk: %w", err)
	}
	if err := cache.OpenDisk(); err != nil {
		return 0, err
	}
	go p.serve(cache)
	if err := p.toOld.ask(request{CatchUp: true}, startPatience); err != nil {
		return 0, fmt.Errorf("cannot get the old process's purges: %w", err)
	}
	return entries, nil
}

func (p *Predecessor) serve(cache Cache) {
	defer close(p.gone)
	p.toNew.serve(func(r request) error {
		if r.LeftUDP == "" {
			return applyPurge(cache, r)
		}
		if left := p.udp[r.LeftUDP]; left != nil {
			close(left)
		}
		return nil
	})
}

func applyPurge(cache Cache, r request) error {
	if r.Purge == nil {
		return errors.New("unknown request")
	}
	// Another release may write a purge that this one cannot read.
	if r.Purge.Validate() != nil {
		r.Purge = &proxy.Purge{All: true}
	}
	_, err := cache.Purge(*r.Purge)
	return err
}

// forward ignores a failure: the channel is then closed, at which the old
// process stops serving, if it has not exited already.
func (p *Predecessor) forward(purge proxy.Purge) {
	select {
	case <-p.gone:
	default:
		_ = p.toOld.ask(request{Purge: &purge}, purgePatience)
	}
}

// Dismiss has the old process end as it would on SIGTERM, and waits for its
// exit. If ctx ends first, it has it close its connections at once.
func (p *Predecessor) Dismiss(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { p.toOld.conn.Close() })()
	_ = p.toOld.ask(request{Finish: true}, purgePatience) // As in forward.
	select {
	case <-p.gone:
		p.toOld.conn.Close()
		p.toNew.conn.Close()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
