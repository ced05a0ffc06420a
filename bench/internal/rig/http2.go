package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/sync/errgroup"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
)

const (
	http2Connections = 16
	// missesPerSecond sizes a round of misses, which h2load can only take from a list.
	missesPerSecond = 12_000
)

// http2Fields turns header lines into HTTP/2's fields.
func http2Fields(headers string) (lines []string) {
	for line := range strings.Lines(headers) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		if name != "Connection" {
			lines = append(lines, strings.ToLower(name)+": "+value)
		}
	}
	return lines
}

// h2load returns what the runs printed, in the form of wrk's summary. Every
// connection of a run asks for the same URLs, so misses take one run for each.
func (r *Rig) h2load(ctx context.Context, c *Cache, load Load) (string, error) {
	program, err := findProgram("h2load")
	if err != nil {
		return "", err
	}
	common := []string{"-c", r.LoadCore, program, "-m", strconv.Itoa(load.Streams), "--tls13-ciphers", "TLS_AES_128_GCM_SHA256", "-H", ":authority: " + host}
	for _, line := range http2Fields(load.Headers) {
		common = append(common, "-H", line)
	}
	runs, extent := 1, []string{"-c", strconv.Itoa(http2Connections), "-D", strconv.Itoa(int(r.Duration / time.Second))}
	if load.Misses {
		load.First, load.Count = r.unusedID(), int(missesPerSecond*r.Duration.Seconds()/http2Connections)
		runs, extent = http2Connections, []string{"-n", strconv.Itoa(load.Count)}
	}
	outputs := make([][]byte, runs)
	var group errgroup.Group
	began := time.Now()
	for run := range runs {
		var urls strings.Builder
		for i := range load.Count {
			fmt.Fprintln(&urls, c.URL()+origin.Path(load.Object(run*load.Count+i).ID, load.Size))
		}
		list := filepath.Join(r.Dir, "urls-"+strconv.Itoa(run))
		group.Go(func() (err error) {
			if err := os.WriteFile(list, []byte(urls.String()), 0o600); err != nil {
				return err
			}
			command := exec.CommandContext(ctx, "taskset", common...)
			command.Args = append(append(command.Args, extent...), "-i", list)
			outputs[run], err = command.CombinedOutput()
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return string(outputs[0]), err
	}
	return summarizeH2load(outputs, time.Since(began))
}

var h2loadReport = regexp.MustCompile(`(?s)Application protocol: h2\n.* (\d+) succeeded, (\d+) failed.*\((\d+)\) data`)

func summarizeH2load(outputs [][]byte, elapsed time.Duration) (string, error) {
	var succeededFailedBytes [3]int64
	for _, output := range outputs {
		figures := h2loadReport.FindSubmatch(output)
		if figures == nil {
			return string(output), errors.New("h2load reported no requests over HTTP/2")
		}
		for i := range succeededFailedBytes {
			n, _ := strconv.ParseInt(string(figures[i+1]), 10, 64) // they are digits
			succeededFailedBytes[i] += n
		}
	}
	return fmt.Sprintf("\nsummary %d %d %d %d", succeededFailedBytes[0], succeededFailedBytes[2], elapsed.Microseconds(), succeededFailedBytes[1]), nil
}

// HTTP2Conn is a connection that opens no window beyond its first.
type HTTP2Conn struct {
	*h2test.Client
	fields []string
}

// DialHTTP2 connects to a cache that has TLS. Every request will carry the header lines.
func (c *Cache) DialHTTP2(headers string, window uint32) (*HTTP2Conn, error) {
	config := c.tls.Clone()
	config.NextProtos = []string{"h2"}
	client, err := h2test.Dial(c.Addr, config, http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	if err != nil {
		return nil, err
	}
	return &HTTP2Conn{client, http2Fields(headers)}, client.WriteWindowUpdate(0, 1<<30)
}

// Ask writes a request, and returns its stream.
func (c *HTTP2Conn) Ask(o Object) uint32 {
	head := []string{":method: GET", ":scheme: https", ":authority: " + host, ":path: " + origin.Path(o.ID, o.Size)}
	return c.Open(append(head, c.fields...), true)
}

// Get fetches an object and checks its length.
func (c *HTTP2Conn) Get(o Object) error {
	r, err := c.Await(c.Ask(o))
	if err == nil && (r.Status != "200" || int64(len(r.Body)) != o.Size) {
		err = fmt.Errorf("got the status %q and %d bytes instead of %d", r.Status, len(r.Body), o.Size)
	}
	return err
}

// LimitReadBuffer keeps the kernel from holding much of what the client does not read.
func (c *HTTP2Conn) LimitReadBuffer() error {
	return c.Conn.NetConn().(*net.TCPConn).SetReadBuffer(16 << 10)
}

// Close ends the connection.
func (c *HTTP2Conn) Close() error { return c.Conn.NetConn().Close() }
