package trace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/gzip"
)

func plainText(requests []Request) []byte {
	var text []byte
	for _, r := range requests {
		text = fmt.Appendf(text, "%d %d %d\n", r.Time, r.ID, r.Size)
	}
	return text
}

func TestEveryContainerGivesTheSameRequests(t *testing.T) {
	containers := map[string]func([]byte) []byte{
		"plain":       func(data []byte) []byte { return data },
		"gzip":        func(data []byte) []byte { return gzipped(data, gzip.BestSpeed) },
		"stored gzip": func(data []byte) []byte { return gzipped(data, gzip.NoCompression) },
		"zstd":        zstded,
		"twice":       func(data []byte) []byte { return gzipped(zstded(data), gzip.BestSpeed) },
		"joined gzip": func(data []byte) []byte { return append(gzipped(data[:5], 1), gzipped(data[5:], 1)...) },
		"pzstd": func(data []byte) []byte {
			return slices.Concat([]byte("\x50\x2a\x4d\x18\x04\x00\x00\x00abcd"), zstded(data[:5]), zstded(data[5:]))
		},
	}
	lengths := []int{1, 2, BatchSize, spoolAfter + 1}
	if testing.Short() {
		lengths = lengths[:3]
	}
	for _, length := range lengths {
		want := sequence(length)
		for format, data := range map[string][]byte{OracleGeneral: oracleBytes(want, never), Plain: plainText(want)} {
			for container, wrap := range containers {
				wrapped := wrap(data)
				for _, path := range []string{writeFile(t, "misleading.csv.gz", wrapped), "-"} {
					trace, got, err := load(t, path, Options{Stdin: iotest.HalfReader(bytes.NewReader(wrapped))})
					if err != nil || trace.Format != format || !slices.Equal(got, want) {
						t.Fatalf("%d requests, %s, %s, from %s: got %d, %v", length, format, container, path, len(got), err)
					}
				}
			}
		}
	}
}

func TestOddTimesAndNextFieldsAreNoReasonToRefuse(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	nexts := map[string]func(int) int64{
		"never": never, "largest": func(int) int64 { return math.MaxInt64 }, "zero": func(int) int64 { return 0 },
		"noise": func(int) int64 { return int64(random.Uint64()) },
	}
	// First times that spell gzip, zstd, byte-order marks, JSON and digits.
	for _, first := range []int64{0, 0x8b1f, 0x00088b1f, 0xfd2fb528, 0x184d2a50, 0xfeff, 0xfffe, 0xbfbbef, 0x61227b, 0x20312031, 0x04034b50, math.MaxUint32} {
		for name, next := range nexts {
			for _, length := range []int{1, 50, 2000} {
				want := sequence(length)
				for i := range want {
					want[i].Time, want[i].ID = int64(random.Uint32()), want[i].ID*0x9E3779B97F4A7C15
				}
				if want[0].Time = first; name == "noise" && (length == 1 || first > 0xffff) {
					continue // nothing is left to tell it by
				}
				if _, got, err := loadText(t, string(oracleBytes(want, next)), Options{}); err != nil || !slices.Equal(got, want) {
					t.Errorf("first time %#x, next %s, %d requests: %v", first, name, length, err)
				}
			}
		}
	}
}

func TestBadFilesNameTheFileAndTheCause(t *testing.T) {
	records, text := oracleBytes(sequence(20_000), never), plainText(sequence(50_000))
	cut := func(data []byte) []byte { return data[:len(data)*3/4] }
	flipped := zstded(records)
	flipped[len(flipped)-1] ^= 1
	noise := make([]byte, 24_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for name, c := range map[string]struct {
		data []byte
		want []string
	}{
		"empty":              {nil, []string{"empty"}},
		"empty gzip":         {gzipped(nil, 1), []string{"empty"}},
		"blank":              {[]byte("\ufeff\r\n \r\n"), []string{"empty"}},
		"part of a record":   {records[:10], []string{"record 1", "truncated"}},
		"cut record":         {records[:100*recordSize+7], []string{"record 101", "truncated", "7 of its 24"}},
		"cut record in zstd": {zstded(records[:5000*recordSize+7]), []string{"record 5001", "truncated"}},
		"cut zstd":           {cut(zstded(records)), []string{"truncated", "zstd"}},
		"cut gzip":           {cut(gzipped(records, 1)), []string{"record ", "truncated", "gzip"}},
		"gzip without end":   {gzipped(records, 1)[:len(gzipped(records, 1))-4], []string{"truncated"}},
		"cut stored gzip":    {gzipped(records, 0)[:24*20], []string{"truncated"}},
		"cut text in gzip":   {cut(gzipped(text, 1)), []string{"line ", "truncated"}},
		"only a magic":       {zstded(records)[:4], []string{"truncated"}},
		"wrong checksum":     {flipped, []string{"damaged"}},
		"noise":              {noise, []string{"neither text nor", "--input-format"}},
		"zeros":              {make([]byte, 2400), []string{"zero bytes"}},
		"workbook":           {append([]byte("PK\x03\x04"), noise[4:]...), []string{"Excel", "CSV"}},
		"xz":                 {append([]byte("\xfd7zXZ\x00"), noise...), []string{"xz -dc"}},
		"prose":              {[]byte("Dear reader,\nthis is no trace at all.\n"), []string{"line 1", "no known format"}},
		"error page":         {[]byte("<html><body>404 Not Found</body></html>"), []string{"line 1", "no known format"}},
		"too many layers":    {zstded(zstded(zstded(zstded(text)))), []string{"more than 3 times"}},
	} {
		t.Run(name, func(t *testing.T) {
			_, _, err := load(t, writeFile(t, "bad.trace", c.data), Options{})
			wantError(t, err, append(c.want, "bad.trace: ")...)
			_, _, err = loadText(t, string(c.data), Options{})
			wantError(t, err, append(c.want, "standard input: ")...)
		})
	}
	_, err := Open(t.Context(), filepath.Join(t.TempDir(), "absent"), Options{})
	wantError(t, err, "absent: no such file")
}

type endless struct {
	line string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.line[e.read%len(e.line):])
	e.read += n
	return n, nil
}

func TestLimitStopsReading(t *testing.T) {
	want := sequence(3 * BatchSize)
	path := writeFile(t, "t", oracleBytes(want, never))
	for _, limit := range []int{1, BatchSize, BatchSize + 1, len(want), len(want) + 1} {
		_, got, err := load(t, path, Options{Limit: int64(limit)})
		if err != nil || !slices.Equal(got, want[:min(limit, len(want))]) {
			t.Errorf("limit %d: got %d, %v", limit, len(got), err)
		}
	}
	_, got, err := load(t, "-", Options{Limit: 50_000, Stdin: &endless{line: "1 2 3\n"}})
	if err != nil || len(got) != 50_000 {
		t.Errorf("got %d, %v", len(got), err)
	}
}

func TestCancellingEndsAnEndlessInput(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, line := range []string{"1 2 3\n", `a - - [1/Jan/2024:00:00:00 +0000] "POST / HTTP/1.1" 200 1` + "\n"} {
		if _, err := Open(ctx, "-", Options{Stdin: &endless{line: line}}); !errors.Is(err, context.Canceled) {
			t.Errorf("%q: %v", line, err)
		}
	}
	silent, writer := io.Pipe()
	defer writer.Close()
	if _, err := Open(ctx, "-", Options{Stdin: silent}); !errors.Is(err, context.Canceled) {
		t.Errorf("waiting for input: %v", err)
	}
}

func TestSpoolCanBeReadConcurrentlyAndLeavesNoFile(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	want := sequence(2*spoolAfter + 5)
	want[len(want)-1].Size = 5 << 40
	trace, _ := mustLoadText(t, string(plainText(want)), Options{})
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			if got, err := trace.Load(t.Context()); err != nil || !slices.Equal(got, want) {
				t.Errorf("got %d requests, %v", len(got), err)
			}
		})
	}
	readers.Wait()
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("left %v", left)
	}
	t.Setenv("TMPDIR", filepath.Join(scratch, "absent"))
	_, _, err := loadText(t, string(plainText(want)), Options{})
	wantError(t, err, "TMPDIR")
}

func TestFoldersAndNames(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{
		"b.oracleGeneral.bin.zst", "a.CSV", "access.log", "access.log.1", "zipf-1.1.txt", "web.2024-01-31.log.gz",
		"x/same.csv", "y/same.csv", "README.md", ".DS_Store", "~$a.CSV", ".git/config",
	} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte("1 2 3\n"), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	set, err := OpenAll(t.Context(), []string{dir}, Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer set.Close()
	var got []string
	for _, trace := range set {
		got = append(got, strings.TrimPrefix(trace.Name, dir))
	}
	want := []string{"a", "access.log", "access.log.1", "b", "web.2024-01-31", "/x/same.csv", "/y/same.csv", "zipf-1.1"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}

	_, err = OpenAll(t.Context(), []string{t.TempDir()}, Options{})
	wantError(t, err, "holds no traces")
	_, err = OpenAll(t.Context(), []string{"-", "-"}, Options{})
	wantError(t, err, "only once")
	if err := os.Symlink(dir, filepath.Join(dir, "loop")); err != nil {
		t.Fatal(err)
	}
	_, err = OpenAll(t.Context(), []string{dir}, Options{})
	wantError(t, err, "nested")
}

func TestSummaryCountsEachObjectAtItsFirstSize(t *testing.T) {
	var requests []Request
	for round := range int64(2) {
		for id := range uint64(5000) {
			requests = append(requests, Request{ID: id << 40, Size: 10 + round})
		}
	}
	got, err := FromSlice("t", requests).Summary(t.Context())
	if want := (Summary{Requests: 10_000, Bytes: 105_000, Objects: 5000, WorkingSet: 50_000}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	_, err = FromSlice("none", nil).Summary(t.Context())
	wantError(t, err, "none: ", "no requests")
}
