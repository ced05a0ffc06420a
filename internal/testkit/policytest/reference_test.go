package policytest_test

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func load(t testing.TB, path string) []policytest.Request {
	t.Helper()
	file, err := trace.Open(t.Context(), path, trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var requests []policytest.Request
	for r, err := range file.All(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		requests = append(requests, policytest.Request{Key: r.ID, Size: r.Size})
	}
	return requests
}

type referenceRow struct {
	trace, policy string
	capacity      int64
	want          policytest.Counts
	exact         bool
}

func referenceRows(t *testing.T) []referenceRow {
	file, err := os.Open(testenv.Traces(t, "reference.csv"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	records, err := csv.NewReader(file).ReadAll()
	if err != nil || len(records) < 2 {
		t.Fatalf("%d lines, error %v", len(records), err)
	}
	var rows []referenceRow
	for _, record := range records[1:] {
		number := func(column int) int64 {
			n, err := strconv.ParseInt(record[column], 10, 64)
			if err != nil {
				t.Fatal(err)
			}
			return n
		}
		rows = append(rows, referenceRow{
			trace: record[0], capacity: number(1), policy: record[2], exact: record[7] == "exact",
			want: policytest.Counts{Requests: number(3), Misses: number(4), Bytes: number(5), MissedBytes: number(6)},
		})
	}
	return rows
}

// TestReference compares with libCacheSim and, for W-TinyLFU-AV, with its
// authors' simulator. With -v it prints how close the inexact policies come.
func TestReference(t *testing.T) {
	const meanTolerance, shortTrace = 0.01, 40_000
	var loaded string
	var requests []policytest.Request
	exact, differences := 0, map[string][]float64{}
	for _, row := range referenceRows(t) {
		// The tolerance is for the mean over all rows, so a short run has none.
		if testing.Short() && (row.want.Requests > shortTrace || !row.exact) {
			continue
		}
		if row.trace != loaded {
			loaded, requests = row.trace, load(t, testenv.Traces(t, "suite", row.trace+".oracleGeneral.zst"))
		}
		switch got := run(t, row.policy, row.capacity, requests); {
		case !row.exact:
			differences[row.policy] = append(differences[row.policy], math.Abs(got.MissRatio()-row.want.MissRatio()))
		case got == row.want:
			exact++
		default:
			t.Errorf("%s on %s at %d: got %+v, want %+v", row.policy, row.trace, row.capacity, got, row.want)
		}
	}
	t.Logf("%d rows match exactly", exact)
	for name, all := range differences {
		var mean, worst float64
		for _, difference := range all {
			mean, worst = mean+difference/float64(len(all)), max(worst, difference)
		}
		t.Logf("%s: object miss ratio differs by %.4f on average and %.4f at most, over %d rows", name, mean, worst, len(all))
		if mean > meanTolerance {
			t.Errorf("%s is not within %v on average", name, meanTolerance)
		}
	}
}

func TestExtremeTraces(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Traces(t, "extreme"), "*.zst"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("%d traces, error %v", len(paths), err)
	}
	for _, path := range paths {
		requests := load(t, path)
		if testing.Short() {
			requests = requests[:5000]
		}
		objects, workingSet := map[uint64]bool{}, int64(0)
		for _, r := range requests {
			if !objects[r.Key] {
				objects[r.Key] = true
				workingSet += r.Size
			}
		}
		for _, name := range everyName() {
			if misses := run(t, name, workingSet/10, requests).Misses; misses < int64(len(objects)) {
				t.Errorf("%s on %s: %d misses for %d objects", name, filepath.Base(path), misses, len(objects))
			}
		}
	}
}
