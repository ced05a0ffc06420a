package h2

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// conn ties the parts of one connection together, and runs its loop.
type conn struct {
	server  *Server
	secured *tls.Conn
	socket  *Socket
	about   transport.Connection

	// These belong to the loop's goroutine.
	framer   *http2.Framer
	receiver receiver
	// inHead is set during the preface and each header block, which must not take
	// longer than the header timeout. hasDeadline says that the socket knows.
	inHead, hasDeadline bool

	mu        sync.Mutex
	streams   streamTable
	workers   workers
	scheduler scheduler
	writer    writer
	intake    intake
	allowance allowance
	timeouts  timeouts
	closer    closer
}

func newConn(s *Server, secured *tls.Conn, socket *Socket, about transport.Connection) *conn {
	c := &conn{server: s, secured: secured, socket: socket, about: about, inHead: true}
	c.framer = http2.NewFramer(nil, secured)
	c.framer.SetMaxReadFrameSize(frameSize)
	c.framer.SetReuseFrames()
	c.receiver.conn = c
	c.receiver.decoder.init(s.config.HeaderSize)
	c.streams = streamTable{conn: c, open: make(map[uint32]*stream), memory: s.memory.Open()}
	c.workers = workers{conn: c, queue: quota.NewQueue(s.config.Places, c.workers.start)}
	c.scheduler = scheduler{conn: c, window: defaultWindow, initialWindow: defaultWindow}
	c.writer.conn, c.writer.taken.L = c, &c.mu
	c.intake = intake{conn: c, window: inflow{available: defaultWindow}}
	c.allowance = allowance{points: maxPoints, refilled: time.Now()}
	c.timeouts.conn, c.closer.conn = c, c
	return c
}

func (c *conn) serve() {
	c.greet()
	defer c.close()
	stop := context.AfterFunc(c.about.Draining, c.closer.drain)
	defer stop()
	c.socket.beforeRead = c.beforeRead

	err := c.readPreface()
	for err == nil {
		err = c.readFrame()
	}
	if errors.Is(err, http2.ErrFrameTooLarge) {
		c.fail(http2.ErrCodeFrameSize)
	} else if fault, ok := errors.AsType[http2.ConnectionError](err); ok {
		c.fail(http2.ErrCode(fault))
	}
}

func (c *conn) greet() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timeouts.start()
	c.writer.settings(0,
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(min(c.server.config.HeaderSize, maxWindow))},
		http2.Setting{ID: http2.SettingNoRFC7540Priorities, Val: 1})
}

func (c *conn) readPreface() error {
	preface := make([]byte, len(http2.ClientPreface))
	if _, err := io.ReadFull(c.secured, preface); err != nil {
		return err
	}
	if string(preface) != http2.ClientPreface {
		return http2.ConnectionError(http2.ErrCodeProtocol)
	}
	return nil
}

// beforeRead sends the answers to all the frames that came together.
func (c *conn) beforeRead() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writer.flush()
	// These fail only on a closed socket, as the read then does.
	switch {
	case c.closer.hungUp:
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerSilence))
	case c.inHead && !c.hasDeadline:
		c.hasDeadline = true
		_ = c.socket.SetReadDeadline(time.Now().Add(c.server.config.HeaderTimeout))
	}
}

func (c *conn) readFrame() error {
	header, err := c.framer.ReadFrameHeader()
	if err != nil {
		return err
	}
	c.inHead = c.inHead || header.Type == http2.FrameHeaders
	frame, err := c.framer.ReadFrameForHeader(header)

	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		err = c.receiver.receive(frame)
	} else if _, ok := errors.AsType[http2.StreamError](err); ok && c.inHead {
		// A header block that is skipped would leave the two HPACK tables different.
		return http2.ConnectionError(http2.ErrCodeProtocol)
	}
	if err != nil {
		fault, ok := errors.AsType[http2.StreamError](err)
		if !ok {
			return err
		}
		c.receiver.refuse(fault)
	}
	c.inHead = c.receiver.call != nil
	if c.hasDeadline && !c.inHead {
		c.hasDeadline = false
		_ = c.socket.SetReadDeadline(time.Time{}) // as in beforeRead
	}
	c.allowance.spend(1)
	if c.allowance.isSpent() {
		return http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
	}
	c.writer.keepUp()
	return nil
}

// fail tells the client of its fault, and gives it a moment to read that.
func (c *conn) fail(code http2.ErrCode) {
	c.mu.Lock()
	c.abandonStreams()
	c.closer.goAway(code)
	c.writer.flush()
	c.mu.Unlock()

	const mostToDiscard = 1 << 20
	defer time.AfterFunc(lingerSilence, func() { c.socket.Close() }).Stop()
	_, _ = io.CopyN(io.Discard, c.socket.Conn, mostToDiscard) // any end will do
}

func (c *conn) close() {
	c.socket.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writer.closed = true
	c.abandonStreams()
	c.intake.close()
	c.timeouts.stop()
	c.closer.stop()
}

func (c *conn) abandonStreams() {
	for _, s := range c.streams.open {
		c.streams.abandon(s)
	}
}
