package main

import (
	"context"
	"fmt"
	"os"
	"strconv"

	"github.com/scion-cache/scion-proxy/bench/internal/rig"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

var memoryLengths = [2]int64{5_000_000, 50_000_000}

func memory(ctx context.Context, r *rig.Rig, replayer string, t *trace.Trace) error {
	t = t.Head(memoryLengths[0])
	requests, err := t.Len(ctx)
	if err != nil {
		return err
	}
	file, err := repeat(ctx, r, t, memoryLengths[1]/requests+1, "memory.oracleGeneral.zst")
	if err != nil {
		return err
	}
	table := rig.NewTable(fmt.Sprintf("Simulator memory: %s over and over, at 10%% of the working set, peak MiB resident", t.Name),
		"Policy", "Input", "5 million requests", "50 million requests")
	for _, run := range []struct{ policy, input string }{
		{"lru", "file"}, {"lru", "standard input"}, {"s3fifo", "file"}, {"gdsf", "file"}, {"p90", "file"},
	} {
		row := []string{run.policy, run.input}
		for _, length := range memoryLengths {
			peak, err := peakOf(ctx, r, replayer, file, run.input != "file", run.policy, length)
			if err != nil {
				return err
			}
			row = append(row, rig.Fixed(float64(peak)/(1<<20), 1))
		}
		table.Add(row...)
	}
	table.Print()
	return nil
}

func peakOf(ctx context.Context, r *rig.Rig, replayer, path string, piped bool, policy string, requests int64) (uint64, error) {
	stdin, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer stdin.Close()
	if piped {
		path = "-"
	}
	result, err := execute(ctx, r, stdin, replayer, "sim", path, "--policy", policy, "--capacity", "10%", "--requests", strconv.FormatInt(requests, 10))
	return result.peak, err
}
