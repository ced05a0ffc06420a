package testbin

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience is generous because only a failing test waits it out.
const patience = 2 * time.Minute

// Process is a running program whose output is recorded. Its methods fail the
// test that started it.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

// Start runs any program, and ends it with the test. A failed test shows the
// end of what it printed.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.WaitDelay = 5 * time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the exit code.
		close(p.exited)
	}()
	t.Cleanup(p.cleanUp)
	return p
}

func (p *Process) cleanUp() {
	// SIGTERM first, so that a program such as nginx ends its own workers.
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(5 * time.Second):
		p.Kill()
	}
	log := p.Stderr()
	if _, report, raced := strings.Cut(log, "WARNING: DATA RACE"); raced {
		p.t.Errorf("%s had a data race:%s", p.name(), report[:min(len(report), 8<<10)])
	} else if p.t.Failed() {
		p.t.Logf("standard error of %s:\n%s", p.name(), log[max(0, len(log)-8<<10):])
	}
}

func (p *Process) name() string { return filepath.Base(p.cmd.Path) }

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns what the program has written to standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the program has written to standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// WaitFor waits until either output matches a regular expression, and returns
// the match and its groups.
func (p *Process) WaitFor(pattern string) []string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	var match []string
	Eventually(p.t, p.name()+" prints "+pattern, func() bool {
		p.t.Helper()
		exited := p.Exited()
		match = re.FindStringSubmatch(p.Stderr() + "\n" + p.Stdout())
		if match == nil && exited {
			p.t.Fatalf("%s exited with %d before printing %s", p.name(), p.Wait(), pattern)
		}
		return match != nil
	})
	return match
}

// Signal sends the program a signal.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("signalling %s: %v", p.name(), err)
	}
}

// Wait waits for the program to end and returns its exit code, which is -1
// after a fatal signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%s did not exit", p.name())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill ends the program as "kill -9" does.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have ended by itself.
	<-p.exited
}

// Result is what a finished program left.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs one of the project's programs to its end.
func Run(t testing.TB, name string, args ...string) Result {
	t.Helper()
	return RunCommand(t, Command(t, name, args...))
}

// RunCommand runs any program to its end.
func RunCommand(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	p := Start(t, cmd)
	code := p.Wait()
	return Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Code: code}
}

// Eventually polls until holds returns true. It is for what another process
// does in its own time.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}

type output struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.String()
}
