package rig

import (
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

//go:embed wrk.lua
var wrkScript []byte

// Load is what wrk asks for.
type Load struct {
	// First is the lowest id. Objects are drawn at random from Count ids.
	First uint64
	Count int
	// Misses asks instead for ids that were never asked for before. They begin with 1.
	Misses bool
	// Passes says that no cache may store the objects, so every request must reach the origin.
	Passes bool
	Size   int64
	// Range asks for so many bytes from the middle of each object, unless it is 0.
	Range int64
	// Headers are lines that each end in CRLF.
	Headers string
	// Streams, unless it is 0, asks for HTTP/2 from h2load, with so many on each connection.
	Streams int
}

// Object returns the ith object of the load.
func (l Load) Object(i int) Object { return Object{ID: l.First + uint64(i), Size: l.Size} }

// Round is what one run of wrk cost a cache.
type Round struct {
	Requests int64
	Elapsed  time.Duration
	CPU      time.Duration
}

// Micros returns the microseconds of the server's CPU time for each request.
func (r Round) Micros() float64 { return r.CPU.Seconds() * 1e6 / float64(r.Requests) }

// Rate returns the requests a second.
func (r Round) Rate() float64 { return float64(r.Requests) / r.Elapsed.Seconds() }

// Wrk drives the cache from the load core for one round. It fails unless
// every answer was whole, and the origin saw none of the hits and all of the misses.
func (r *Rig) Wrk(ctx context.Context, c *Cache, o *Origin, load Load) (Round, error) {
	originBefore := o.Stats()
	cpuBefore, err := c.CPU()
	if err != nil {
		return Round{}, err
	}
	generate := r.wrk
	if load.Streams > 0 {
		generate = r.h2load
	}
	output, err := generate(ctx, c, load)
	if err != nil {
		return Round{}, fmt.Errorf("the load against %s: %w: %s", c.Name, err, output)
	}
	cpuAfter, err := c.CPU()
	if err != nil {
		return Round{}, err
	}
	round, err := checkRound(output, load, o.Stats().Since(originBefore).Requests)
	if err != nil {
		return Round{}, fmt.Errorf("%s: %w", c.Name, err)
	}
	round.CPU = cpuAfter - cpuBefore
	if load.Misses || load.Passes {
		time.Sleep(50 * time.Millisecond) // abandoned fills must not count against the next round
	}
	return round, nil
}

func (r *Rig) wrk(ctx context.Context, c *Cache, load Load) (string, error) {
	args, err := r.wrkArguments(c, load)
	if err != nil {
		return "", err
	}
	output, err := exec.CommandContext(ctx, "taskset", args...).CombinedOutput()
	return string(output), err
}

// unusedID returns the first of more ids than a round can ask for.
func (r *Rig) unusedID() uint64 {
	const firstID, idsPerRound = 1e12, 1e8
	r.missRounds++
	return firstID + r.missRounds*idsPerRound
}

func (r *Rig) wrkArguments(c *Cache, load Load) ([]string, error) {
	wrk, err := findProgram("wrk")
	if err != nil {
		return nil, err
	}
	order := "random"
	if load.Misses {
		order, load.First = "sequence", r.unusedID()
	}
	if load.Range > 0 {
		load.Headers += fmt.Sprintf("Range: bytes=%d-%d\r\n", load.Size/2, load.Size/2+load.Range-1)
	}
	script := filepath.Join(r.Dir, "wrk.lua")
	return []string{
		"-c", r.LoadCore, wrk, "-t1", "-c", strconv.Itoa(Connections), "-d", strconv.Itoa(int(r.Duration / time.Second)),
		"--timeout", "30", "-s", script, c.URL(), "--",
		order, strconv.FormatUint(load.First, 10), strconv.Itoa(load.Count), strconv.FormatInt(load.Size, 10),
		"Host: " + host + "\r\n" + load.Headers,
	}, os.WriteFile(script, wrkScript, 0o600)
}

func checkRound(output string, load Load, originRequests int64) (Round, error) {
	var requests, received, micros, failures int64
	_, summary, _ := strings.Cut(output, "\nsummary ")
	if _, err := fmt.Sscan(summary, &requests, &received, &micros, &failures); err != nil {
		return Round{}, fmt.Errorf("wrk printed no summary: %s", output)
	}
	switch {
	case failures > 0 || requests == 0:
		return Round{}, fmt.Errorf("the load had %d errors and %d answers", failures, requests)
	case received < requests*cmp.Or(load.Range, load.Size):
		return Round{}, fmt.Errorf("%d answers held only %d bytes", requests, received)
	case !load.Misses && !load.Passes && originRequests > 0:
		return Round{}, fmt.Errorf("%d of %d hits reached the origin", originRequests, requests)
	case (load.Misses || load.Passes) && originRequests < requests:
		return Round{}, fmt.Errorf("only %d of %d misses reached the origin", originRequests, requests)
	}
	return Round{Requests: requests, Elapsed: time.Duration(micros) * time.Microsecond}, nil
}
