package rig

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
)

// Connections is how many every load uses.
const Connections = 64

// host is the same in every request, so that a key outlives a restart on another port.
const host = "www.site.test"

const requestTimeout = time.Minute

// Object is one of the origin's objects.
type Object struct {
	ID   uint64
	Size int64
}

// Conn is a kept-alive connection. It costs a fraction of an http.Client's
// time, which matters when it shares two cores with what it measures.
type Conn struct {
	net.Conn
	reader  *bufio.Reader
	headers string
}

// Dial connects to the cache. Every request will carry the header lines.
func (c *Cache) Dial(headers string) (*Conn, error) {
	conn, err := net.DialTimeout("tcp", c.Addr, requestTimeout)
	if err != nil {
		return nil, err
	}
	if c.tls != nil {
		conn = tls.Client(conn, c.tls)
	}
	return &Conn{Conn: conn, reader: bufio.NewReader(conn), headers: headers}, nil
}

// Open requests an object and reads as far as its body.
func (c *Conn) Open(o Object) (io.Reader, error) {
	path := origin.Path(o.ID, o.Size)
	if err := c.SetDeadline(time.Now().Add(requestTimeout)); err != nil {
		return nil, err
	}
	if _, err := io.WriteString(c, "GET "+path+" HTTP/1.1\r\nHost: "+host+"\r\n"+c.headers+"\r\n"); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return nil, fmt.Errorf("GET %s: %w", path, err)
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", path, response.Status)
	}
	return response.Body, nil
}

// Get fetches an object and checks its length.
func (c *Conn) Get(o Object) error {
	body, err := c.Open(o)
	if err != nil {
		return err
	}
	return Drain(body, o.Size)
}

// Drain reads a body, which must have size bytes left.
func Drain(body io.Reader, size int64) error {
	n, err := io.Copy(io.Discard, body)
	if err == nil && n != size {
		err = fmt.Errorf("a body had %d bytes instead of %d", n, size)
	}
	return err
}

// onConnections starts work on each of the connections of a load.
func (c *Cache) onConnections(group *errgroup.Group, headers string, work func(*Conn) error) {
	for range Connections {
		group.Go(func() error {
			conn, err := c.Dial(headers)
			if err == nil {
				defer conn.Close()
				err = work(conn)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			}
			return nil
		})
	}
}

// Fetch requests object(0) to object(count-1), as fast as they come.
func (c *Cache) Fetch(ctx context.Context, headers string, count int, object func(i int) Object) error {
	group, ctx := errgroup.WithContext(ctx)
	var taken atomic.Int64
	c.onConnections(group, headers, func(conn *Conn) error {
		for ctx.Err() == nil {
			i := int(taken.Add(1)) - 1
			if i >= count {
				return nil
			}
			if err := conn.Get(object(i)); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	return group.Wait()
}

// Latencies summarise a paced load.
type Latencies struct {
	P50, P99, P999, Max time.Duration
}

// Pace requests object(0), object(1) and so on at a fixed rate a second,
// until object reports false. A request is timed from when it was issued, so
// its wait for a free connection counts: a stall cannot hide by slowing the load.
func (c *Cache) Pace(ctx context.Context, rate int, object func(i int) (Object, bool)) (Latencies, error) {
	type request struct {
		Object
		issued time.Time
	}
	backlog := rate * int(requestTimeout/time.Second)
	requests, took := make(chan request, backlog), make(chan time.Duration, Connections)
	group, ctx := errgroup.WithContext(ctx)
	c.onConnections(group, "", func(conn *Conn) error {
		for r := range requests {
			if err := conn.Get(r.Object); err != nil {
				return err
			}
			took <- time.Since(r.issued)
		}
		return nil
	})
	group.Go(func() error {
		defer close(requests)
		began := time.Now().Add(50 * time.Millisecond) // once the connections are open
		for i := 0; ctx.Err() == nil; i++ {
			time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / time.Duration(rate))))
			o, more := object(i)
			if !more {
				return nil
			}
			select {
			case requests <- request{o, time.Now()}:
			default:
				return fmt.Errorf("%s cannot keep up with %d requests a second", c.Name, rate)
			}
		}
		return ctx.Err()
	})
	var err error
	go func() {
		err = group.Wait()
		close(took)
	}()
	histogram := hdrhistogram.New(1, int64(time.Hour), 3)
	for d := range took {
		_ = histogram.RecordValue(int64(min(d, time.Hour))) // always in range
	}
	at := func(percentile float64) time.Duration { return time.Duration(histogram.ValueAtPercentile(percentile)) }
	return Latencies{P50: at(50), P99: at(99), P999: at(99.9), Max: time.Duration(histogram.Max())}, err
}
