// Command sim measures the simulator as whole processes on one core: its speed
// beside a textbook LRU, and its peak memory on a short and a long trace.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/prometheus/procfs"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/sim/roster"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
)

var (
	tables   = rig.SubsetFlag("tables", []string{"speed", "memory"}, []string{"speed", "memory"})
	policies = rig.SubsetFlag("policies", roster.Names(), []string{"lru", "sieve", "lhd", "gdsf", "s3fifo", "wtinylfu-av"})
	source   = flag.String("trace", "", "a trace `file` (the targets are for block-arc-p2); without it one is generated")
)

func main() {
	rig.Main(rig.Rig{Rounds: 5}, run)
}

func run(ctx context.Context, r *rig.Rig) error {
	t := workload.Mix("generated", 625_000, 1, workload.Population{Pattern: workload.Zipf(100_000, 0.7), MinSize: 512, MaxSize: 32 << 10})
	if *source != "" {
		var err error
		if t, err = trace.Open(ctx, *source, trace.Options{}); err != nil {
			return err
		}
		defer t.Close()
	}
	replayer, err := r.Build(ctx, "replayer")
	if err != nil {
		return err
	}
	if tables.Has("speed") {
		if err := speed(ctx, r, replayer, t); err != nil {
			return err
		}
	}
	if tables.Has("memory") {
		return memory(ctx, r, replayer, t)
	}
	return nil
}

// repeat writes t so many times over into a file of the rig's. Records and
// zstd frames can both be joined as bytes.
func repeat(ctx context.Context, r *rig.Rig, t *trace.Trace, times int64, name string) (string, error) {
	path := filepath.Join(r.Dir, name)
	if _, err := t.Save(ctx, path); err != nil {
		return "", err
	}
	once, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return "", err
	}
	defer file.Close()
	for range times - 1 {
		if _, err := file.Write(once); err != nil {
			return "", err
		}
	}
	return path, file.Close()
}

// outcome is what one process printed and cost.
type outcome struct {
	stdout string
	cpu    time.Duration
	peak   uint64
}

// execute runs a command on one core.
func execute(ctx context.Context, r *rig.Rig, stdin io.Reader, command ...string) (outcome, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "taskset", append([]string{"-c", r.ServerCore}, command...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &stdout, &stderr
	if err := cmd.Start(); err != nil {
		return outcome{}, err
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	// The peak that wait reports is at least the parent's, so it is read from /proc.
	var peak uint64
	for {
		select {
		case err := <-exited:
			if err != nil {
				return outcome{}, fmt.Errorf("%s: %w: %s", filepath.Base(command[0]), err, bytes.TrimSpace(stderr.Bytes()))
			}
			return outcome{stdout.String(), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), peak}, nil
		case <-time.After(10 * time.Millisecond):
			peak = max(peak, peakMemory(cmd.Process.Pid))
		}
	}
}

// peakMemory returns 0 for a process that has ended.
func peakMemory(pid int) uint64 {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0
	}
	status, err := process.NewStatus()
	if err != nil {
		return 0
	}
	return status.VmHWM
}
