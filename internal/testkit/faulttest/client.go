package faulttest

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"time"
)

// client is one user with one kept-alive connection.
type client struct {
	*run
	user    int
	random  *rand.Rand
	objects *rand.Zipf
	conn    net.Conn
	reader  *bufio.Reader
	body    bytes.Buffer
	// tags holds the entity tag last seen for each object.
	tags [objectCount]string
}

func newClient(r *run, user int) *client {
	random := rand.New(rand.NewPCG(r.options.Seed, uint64(user)<<32))
	return &client{run: r, user: user, random: random, objects: rand.NewZipf(random, 1.2, 4, objectCount-1), reader: bufio.NewReader(nil)}
}

// step sends one request, and now and then acts as the operator first.
func (c *client) step() error {
	object := int(c.objects.Uint64())
	switch share := c.random.IntN(1000); {
	case share < 10:
		return c.put(object)
	case share < 25:
		if err := c.purge(object, c.random); err != nil {
			return err
		}
	case share < 29 && c.proxy != nil:
		if err := c.reload(c.random); err != nil {
			return err
		}
	}
	return c.get(object)
}

func (c *client) get(object int) error {
	q := question{method: http.MethodGet, object: object, user: c.user, oldest: c.site.oldest[object].Load()}
	fields := fmt.Sprintf("User: %d\r\nVariant: %d\r\n", c.user, variantOf(c.user))
	if c.options.Compress {
		q.offer = offers[c.random.IntN(len(offers))]
		fields += "Accept-Encoding: " + q.offer + "\r\n"
	}
	switch share := c.random.IntN(100); {
	case share < 4:
		q.method = http.MethodHead
	case share < 12:
		q.ranged, q.first = true, c.random.IntN(1<<c.random.IntN(18))
		q.last = q.first + c.random.IntN(70_000)
		fields += fmt.Sprintf("Range: bytes=%d-%d\r\n", q.first, q.last)
	case share < 20 && c.tags[object] != "":
		q.ifNoneMatch = c.tags[object]
		fields += "If-None-Match: " + q.ifNoneMatch + "\r\n"
	}
	if err := c.send(q.method, object, fields); err != nil {
		return c.unlessKilled(err)
	}
	if c.random.IntN(200) == 0 {
		c.hangUp(&c.abandoned)
		return nil
	}
	resp, err := http.ReadResponse(c.reader, &http.Request{Method: q.method})
	if err != nil {
		return c.broke(err)
	}
	c.tags[object] = resp.Header.Get("Etag")
	if _, coding := splitTag(c.tags[object]); coding == "br" || coding == "zstd" {
		c.furtherEncodings.Add(1)
	}
	err = c.readBody(resp.Body)
	if wrong := c.site.check(q, resp, c.body.Bytes(), err == nil); wrong != nil {
		return fmt.Errorf("request %+v got %w (Cache-Status: %s)", q, wrong, resp.Header.Get("Cache-Status"))
	}
	switch {
	case errors.Is(err, errLeft):
		c.hangUp(&c.abandoned)
	case err != nil:
		return c.broke(err)
	default:
		c.answered(resp)
	}
	return nil
}

var errLeft = errors.New("the client left")

// readBody sometimes pauses or leaves partway.
func (c *client) readBody(body io.Reader) error {
	c.body.Reset()
	if share := c.random.IntN(100); share < 3 {
		if _, err := c.body.ReadFrom(io.LimitReader(body, c.random.Int64N(8<<10))); err != nil {
			return err
		}
		if share == 0 {
			return errLeft
		}
		time.Sleep(2 * time.Millisecond)
	}
	_, err := c.body.ReadFrom(body)
	return err
}

// put changes an object through the proxy, which must then forget the old one.
func (c *client) put(object int) error {
	if err := c.send(http.MethodPut, object, "Content-Length: 0\r\n"); err != nil {
		return c.unlessKilled(err)
	}
	resp, err := http.ReadResponse(c.reader, nil)
	if err == nil {
		_, err = io.Copy(io.Discard, resp.Body)
	}
	if err != nil {
		return c.broke(err)
	}
	if version, err := strconv.ParseInt(resp.Header.Get("Version"), 10, 64); err == nil {
		c.site.ruleOut(object, version)
	}
	c.answered(resp)
	return nil
}

func (c *client) send(method string, object int, fields string) (err error) {
	if c.conn == nil {
		if c.conn, err = net.Dial("tcp", c.addr); err != nil {
			return err
		}
		c.reader.Reset(c.conn)
	}
	_ = c.conn.SetDeadline(time.Now().Add(patience))
	_, err = fmt.Fprintf(c.conn, "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", method, path(object), host, fields)
	return err
}

func (c *client) answered(resp *http.Response) {
	if resp.StatusCode >= http.StatusInternalServerError {
		c.refused.Add(1)
	} else {
		c.whole.Add(1)
	}
	if resp.Close {
		c.close()
	}
}

// broke accepts a connection that ended, but not one that hung or spoke nonsense.
func (c *client) broke(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("a request hung for %v", patience)
	}
	if _, reset := errors.AsType[*net.OpError](err); !reset && !c.killed.Load() && !errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("a malformed response: %w", err)
	}
	c.hangUp(&c.broken)
	return nil
}

func (c *client) hangUp(count interface{ Add(int64) int64 }) {
	count.Add(1)
	c.close()
}

func (c *client) close() {
	if c.conn != nil {
		// A reset leaves no port in TIME_WAIT, which a long run would use up.
		_ = c.conn.(*net.TCPConn).SetLinger(0)
		c.conn.Close()
		c.conn = nil
	}
}

func path(object int) string { return "/object/" + strconv.Itoa(object) }
