package upstream

import (
	"net/http"
	"slices"
	"sync"
	"time"
)

// pool keeps the connections to one address between requests.
type pool struct {
	mu sync.Mutex
	// idle is in order of last use. Taking from the end lets a surplus time out.
	idle []*http1Conn
	// shared are the HTTP/2 connections, busy or not.
	shared []*http.ClientConn
	// sweeper is set while a sweep is due.
	sweeper *time.Timer
	closed  bool
}

// take returns a kept connection, or nil.
func (p *pool) take(onlyHTTP1 bool) connection {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !onlyHTTP1 {
		for _, cc := range p.shared {
			if cc.Reserve() == nil {
				return http2Conn{ClientConn: cc}
			}
		}
	}
	last := len(p.idle) - 1
	if last < 0 {
		return nil
	}
	c := p.idle[last]
	p.idle = slices.Delete(p.idle, last, last+1)
	return c
}

func (p *pool) put(c *http1Conn) {
	c.idleSince = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		c.close()
		return
	}
	p.idle = append(p.idle, c)
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(idleTimeout, func() { p.sweep(time.Now()) })
	}
}

// sweep closes the connections that have been idle too long.
func (p *pool) sweep(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(c *http1Conn) bool {
		expired := now.Sub(c.idleSince) >= idleTimeout
		if expired {
			c.close()
		}
		return expired
	})
	if len(p.idle) == 0 {
		p.sweeper = nil
		return
	}
	p.sweeper.Reset(idleTimeout - now.Sub(p.idle[0].idleSince))
}

// share offers an HTTP/2 connection to other requests.
func (p *pool) share(cc *http.ClientConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		closeWhenIdle(cc)
		return
	}
	p.shared = slices.DeleteFunc(p.shared, func(cc *http.ClientConn) bool { return cc.Err() != nil })
	p.shared = append(p.shared, cc)
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	if p.sweeper != nil {
		p.sweeper.Stop()
	}
	for _, c := range p.idle {
		c.close()
	}
	for _, cc := range p.shared {
		closeWhenIdle(cc)
	}
	p.idle, p.shared = nil, nil
}

func closeWhenIdle(cc *http.ClientConn) {
	closeIfIdle := func(cc *http.ClientConn) {
		if cc.InFlight() == 0 && cc.Err() == nil {
			cc.Close()
		}
	}
	cc.SetStateHook(closeIfIdle)
	closeIfIdle(cc)
}
