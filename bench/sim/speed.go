package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const speedRepeats = 8

// targets are the least multiples of the textbook's speed, on block-arc-p2.
// They are over twice what libCacheSim reaches.
var targets = map[string]float64{"lru": 1.5, "sieve": 1.6, "lhd": 0.9, "gdsf": 0.55, "s3fifo": 0.8}

func speed(ctx context.Context, r *rig.Rig, replayer string, t *trace.Trace) error {
	textbook := filepath.Join(r.Dir, "textbook")
	if output, err := exec.CommandContext(ctx, "go", "build", "-o", textbook, "github.com/scion-cache/scion-proxy/bench/sim/textbook").CombinedOutput(); err != nil {
		return fmt.Errorf("building the textbook LRU: %w: %s", err, output)
	}
	summary, err := t.Summary(ctx)
	if err != nil {
		return err
	}
	file, err := repeat(ctx, r, t, speedRepeats, "speed.oracleGeneral")
	if err != nil {
		return err
	}
	// A capacity given as a share costs one more pass, to find the working set.
	bytes := strconv.FormatInt(max(summary.WorkingSet/10, 1), 10)
	commands := [][]string{{textbook, file, bytes}}
	for _, name := range policies.Chosen {
		for _, capacity := range []string{bytes, "10%"} {
			commands = append(commands, []string{replayer, "sim", file, "--policy", name, "--capacity", capacity, "--format", "json"})
		}
	}
	samples, err := rig.Interleave(r.Rounds, commands, func(command []string) (outcome, error) { return execute(ctx, r, nil, command...) })
	if err != nil {
		return err
	}
	rate := func(command int) float64 {
		return float64(speedRepeats*summary.Requests) / rig.Median(samples[command], func(o outcome) float64 { return o.cpu.Seconds() })
	}

	table := rig.NewTable(fmt.Sprintf("Simulator speed: %s %d times over, at 10%% of the working set, by process CPU time", t.Name, speedRepeats),
		"Policy", "Million requests/s", "× textbook", "× textbook, with --capacity 10%", "Target")
	table.Add("textbook LRU", rig.Fixed(rate(0)/1e6, 1), "1.00", rig.None, rig.None)
	for i, name := range policies.Chosen {
		inBytes, asShare := 1+2*i, 2+2*i
		if name == "lru" {
			if err := sameMisses(samples[0][0].stdout, samples[inBytes][0].stdout); err != nil {
				return err
			}
		}
		target := rig.None
		if least, ok := targets[name]; ok {
			target = rig.Fixed(least, 2)
		}
		table.Add(name, rig.Fixed(rate(inBytes)/1e6, 1), rig.Fixed(rate(inBytes)/rate(0), 2), rig.Fixed(rate(asShare)/rate(0), 2), target)
	}
	table.Print()
	return nil
}

// sameMisses checks that the two programs did the same work.
func sameMisses(textbook, ours string) error {
	var rows [1]struct{ Misses json.Number }
	if err := json.Unmarshal([]byte(ours), &rows); err != nil {
		return err
	}
	if want := strings.TrimSpace(textbook); rows[0].Misses.String() != want {
		return fmt.Errorf("the textbook LRU missed %s times and ours %s", want, rows[0].Misses)
	}
	return nil
}
