// Package rig is what the benchmarks share. It builds the programs, runs
// them and their peers on loopback, drives load and reads what that cost.
// It needs Linux, for /proc and taskset.
package rig

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/scion-cache/scion-proxy/internal/text/suggest"
)

const module = "github.com/scion-cache/scion-proxy"

// Rig is one run of a benchmark.
type Rig struct {
	// Rounds is how often each measurement is repeated.
	Rounds int
	// Duration is the length of one round.
	Duration time.Duration
	// Dir is a scratch folder that is removed at the end.
	Dir string
	// ServerCore and LoadCore keep a server and its load apart. BothCores is the pair.
	ServerCore, LoadCore, BothCores string

	proxyFlags  string
	proxyBinary string
	profileDir  string
	cleanups    []func()
	missRounds  uint64
}

// Main parses the command line, runs benchmark and stops whatever it started.
// defaults gives Rounds and Duration; a zero one gets no flag.
func Main(defaults Rig, benchmark func(context.Context, *Rig) error) {
	r := &defaults
	if r.Rounds > 0 {
		flag.Func("rounds", fmt.Sprintf("`number` of interleaved rounds behind each median (default %d)", r.Rounds), r.setRounds)
	}
	if r.Duration > 0 {
		flag.Func("duration", fmt.Sprintf("`length` of a round, in whole seconds (default %v)", r.Duration), r.setDuration)
	}
	flag.StringVar(&r.proxyFlags, "proxy-flags", "", "more `flags` for scion-proxy, separated by spaces; SCION_* and GO* variables reach it too")
	flag.StringVar(&r.proxyBinary, "proxy-binary", "", "measure this scion-proxy `file` instead of building one")
	flag.StringVar(&r.profileDir, "profile", "", "save CPU profiles of scion-proxy in this `folder`")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "unexpected argument %q; see -help\n", flag.Arg(0))
		os.Exit(2)
	}
	if err := r.run(benchmark); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", filepath.Base(os.Args[0]), err)
		os.Exit(1)
	}
}

func (r *Rig) setRounds(text string) (err error) {
	if r.Rounds, err = strconv.Atoi(text); err != nil || r.Rounds < 1 || r.Rounds > 1000 {
		return errors.New("want a number from 1 to 1000")
	}
	return nil
}

func (r *Rig) setDuration(text string) (err error) {
	r.Duration, err = time.ParseDuration(text)
	if err != nil || r.Duration < time.Second || r.Duration > time.Hour || r.Duration%time.Second != 0 {
		return errors.New("want whole seconds from 1s to 1h")
	}
	return nil
}

func (r *Rig) run(benchmark func(context.Context, *Rig) error) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	signal.Ignore(syscall.SIGPIPE) // a closed pipe must not skip the clean-up
	if err := r.chooseCores(); err != nil {
		return err
	}
	if r.Dir, err = os.MkdirTemp("", "scion-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(r.Dir)
	return r.Scope(func() error {
		if r.proxyBinary == "" {
			if r.proxyBinary, err = r.Build(ctx, "scion-proxy"); err != nil {
				return err
			}
		}
		err := benchmark(ctx, r)
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		return err
	})
}

// Scope calls f, and then stops every server that f started.
func (r *Rig) Scope(f func() error) error {
	outer := r.cleanups
	r.cleanups = nil
	defer func() {
		for _, cleanup := range slices.Backward(r.cleanups) {
			cleanup()
		}
		r.cleanups = outer
	}()
	return f()
}

func (r *Rig) atScopeEnd(cleanup func()) { r.cleanups = append(r.cleanups, cleanup) }

func (r *Rig) chooseCores() error {
	self, err := procfs.Self()
	if err != nil {
		return fmt.Errorf("the benchmarks need Linux: %w", err)
	}
	status, err := self.NewStatus()
	if err != nil {
		return err
	}
	cores := status.CpusAllowedList
	if len(cores) < 2 {
		return errors.New("the benchmarks need two cores")
	}
	// The ends of the list are often two threads of one core; neighbours seldom are.
	r.ServerCore, r.LoadCore = strconv.FormatUint(cores[0], 10), strconv.FormatUint(cores[1], 10)
	r.BothCores = r.ServerCore + "," + r.LoadCore
	return nil
}

// PinSelf moves the benchmark, with its origin and its clients, to cores.
func (r *Rig) PinSelf(cores string) error {
	defer runtime.SetDefaultGOMAXPROCS()
	return pin(os.Getpid(), cores)
}

// Build compiles one of the programs under cmd/ and returns its path.
func (r *Rig) Build(ctx context.Context, program string) (string, error) {
	Logf("building %s", program)
	path := filepath.Join(r.Dir, program)
	output, err := exec.CommandContext(ctx, "go", "build", "-o", path, module+"/cmd/"+program).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building %s (run from the repository): %w\n%s", program, err, output)
	}
	return path, nil
}

// Logf reports progress on standard error.
func Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// Subset is a flag that picks some of a list of names.
type Subset struct {
	Chosen []string
	valid  []string
}

// SubsetFlag defines a flag whose value is "all" or some of valid, separated by commas.
func SubsetFlag(name string, valid, defaults []string) *Subset {
	s := &Subset{Chosen: defaults, valid: valid}
	flag.Var(s, name, "`list` from "+strings.Join(valid, ",")+", or all")
	return s
}

func (s *Subset) String() string { return strings.Join(s.Chosen, ",") }

// Set implements flag.Value.
func (s *Subset) Set(text string) error {
	if text == "all" {
		s.Chosen = s.valid
		return nil
	}
	s.Chosen = nil
	for name := range strings.SplitSeq(strings.ToLower(text), ",") {
		if !slices.Contains(s.valid, name) {
			return fmt.Errorf("unknown name %q; did you mean %q?", name, suggest.Nearest(name, s.valid))
		}
		if !s.Has(name) {
			s.Chosen = append(s.Chosen, name)
		}
	}
	return nil
}

// Has reports whether name was chosen.
func (s *Subset) Has(name string) bool { return slices.Contains(s.Chosen, name) }

// Interleave measures each subject once a round, beginning each round with
// the next, so that a drift of the machine falls on all alike. It returns
// each subject's samples.
func Interleave[Subject, Sample any](rounds int, subjects []Subject, measure func(Subject) (Sample, error)) ([][]Sample, error) {
	samples := make([][]Sample, len(subjects))
	for round := range rounds {
		for turn := range subjects {
			i := (round + turn) % len(subjects)
			sample, err := measure(subjects[i])
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], sample)
		}
	}
	return samples, nil
}
