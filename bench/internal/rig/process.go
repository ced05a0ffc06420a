package rig

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	startTimeout = 2 * time.Minute // loading a large snapshot is the slowest start
	stopTimeout  = 2 * time.Minute
	pollInterval = 5 * time.Millisecond
)

// Process is a server that the benchmark started, with its workers.
type Process struct {
	Name    string
	cmd     *exec.Cmd
	logPath string
	exited  chan struct{}
}

func findProgram(name string) (string, error) {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed (on Debian: apt-get install nginx varnish wrk)", name)
}

// start runs a command on cores, with its output in dir, until the scope ends.
func (r *Rig) start(name, dir, cores string, env []string, program string, args ...string) (*Process, error) {
	path, err := findProgram(program)
	if err != nil {
		return nil, err
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command("taskset", append([]string{"-c", cores, path}, args...)...)
	cmd.Env = append(os.Environ(), env...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, childAttributes()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{Name: name, cmd: cmd, logPath: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // the outcome stays in ProcessState
		close(p.exited)
	}()
	r.atScopeEnd(p.kill)
	return p, nil
}

// kill skips the server's draining and saving, which nobody is left to need.
func (p *Process) kill() {
	if p.running() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // it may have just exited
		<-p.exited
	}
}

func (p *Process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// await polls until ready reports true.
func (p *Process) await(ctx context.Context, ready func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for !ready() {
		select {
		case <-p.exited:
			return p.failure("exited at start")
		case <-ctx.Done():
			return p.failure("did not become ready")
		case <-time.After(pollInterval):
		}
	}
	return nil
}

func (p *Process) failure(what string) error {
	log, _ := os.ReadFile(p.logPath) // without it the message is only shorter
	return fmt.Errorf("%s %s; its log ends:\n%s", p.Name, what, bytes.TrimSpace(log[max(0, len(log)-2000):]))
}

// Terminate stops the server in order, and returns the peak resident bytes
// of its whole life.
func (p *Process) Terminate() (int64, error) {
	_, peak, err := p.Memory()
	if err != nil {
		return 0, err
	}
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		return 0, err
	}
	for deadline := time.Now().Add(stopTimeout); p.running(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			return 0, p.failure("did not stop")
		}
		if _, latest, err := memoryOf(p.cmd.Process.Pid); err == nil {
			peak = max(peak, latest)
		}
	}
	if !p.cmd.ProcessState.Success() {
		return 0, p.failure("ended with " + p.cmd.ProcessState.String())
	}
	// The kernel's own figure is exact, but a child inherits it from its
	// parent, so it says something only where it is above ours.
	_, ours, err := memoryOf(os.Getpid())
	if exact := kibibytes(p.cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss); exact > ours {
		peak = max(peak, exact)
	}
	return peak, err
}

func kibibytes[N int32 | int64](n N) int64 { return int64(n) << 10 }

// family returns the server's process and its children.
func (p *Process) family() ([]int, error) {
	if !p.running() {
		return nil, p.failure("has exited")
	}
	all, err := procfs.AllProcs()
	if err != nil {
		return nil, err
	}
	pids := []int{p.cmd.Process.Pid}
	for _, proc := range all {
		if stat, err := proc.Stat(); err == nil && stat.PPID == pids[0] {
			pids = append(pids, proc.PID)
		}
	}
	return pids, nil
}

// RunCacheManager makes nginx enforce its max_size now, by ending the process that
// does so, which the master starts again. By itself it looks every ten seconds.
func (p *Process) RunCacheManager() {
	pids, _ := p.family() // none if nginx has ended
	for _, pid := range pids {
		if title, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); strings.HasPrefix(string(title), "nginx: cache manager") {
			_ = syscall.Kill(pid, syscall.SIGTERM) // it may have just ended
		}
	}
}

// CPU returns the user and system time of the server and its workers so far.
func (p *Process) CPU() (time.Duration, error) {
	pids, err := p.family()
	var total time.Duration
	for _, pid := range pids {
		// This is clock_getcpuclockid(3). It counts nanoseconds, where /proc counts ticks.
		var used unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|2), &used); err != nil {
			return 0, fmt.Errorf("reading the CPU clock of %s: %w", p.Name, err)
		}
		total += time.Duration(used.Nano())
	}
	return total, err
}

// Memory returns the present and the peak resident bytes of the server's
// largest process. A sum would count shared pages twice.
func (p *Process) Memory() (resident, peak int64, err error) {
	pids, err := p.family()
	for _, pid := range pids {
		if now, most, err := memoryOf(pid); err == nil && most > peak {
			resident, peak = now, most
		}
	}
	return resident, peak, err
}

func memoryOf(pid int) (resident, peak int64, err error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return 0, 0, err
	}
	status, err := proc.NewStatus()
	files := memoryFiles(pid)
	return int64(status.VmRSS) + files, int64(status.VmHWM) + files, err
}

// memoryFiles returns the size of a process's open memory files, which its resident size leaves out.
func memoryFiles(pid int) (bytes int64) {
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, path := range descriptors {
		target, _ := os.Readlink(path)
		info, err := os.Stat(path)
		if err == nil && strings.HasPrefix(target, "/memfd:") {
			bytes += info.Size()
		}
	}
	return bytes
}

// Pin moves a running server to cores. Go takes up to a second to follow.
func (p *Process) Pin(cores string) error { return pin(p.cmd.Process.Pid, cores) }

func pin(pid int, cores string) error {
	if output, err := exec.Command("taskset", "-a", "-p", "-c", cores, strconv.Itoa(pid)).CombinedOutput(); err != nil {
		return fmt.Errorf("taskset: %w: %s", err, output)
	}
	return nil
}

// freeAddresses returns distinct loopback addresses that nothing listens on.
func freeAddresses(n int) ([]string, error) {
	var addresses []string
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
