package trace

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

func writeFile(t testing.TB, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t testing.TB, path string, o Options) (*Trace, []Request, error) {
	t.Helper()
	trace, err := Open(t.Context(), path, o)
	if err != nil {
		return nil, nil, err
	}
	t.Cleanup(func() { trace.Close() })
	requests, err := trace.Load(t.Context())
	return trace, requests, err
}

func loadText(t testing.TB, text string, o Options) (*Trace, []Request, error) {
	t.Helper()
	o.Stdin = strings.NewReader(text)
	return load(t, "-", o)
}

func mustLoadText(t testing.TB, text string, o Options) (*Trace, []Request) {
	t.Helper()
	trace, requests, err := loadText(t, text, o)
	if err != nil {
		t.Fatal(err)
	}
	return trace, requests
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("error %q lacks %q", err, part)
		}
	}
}

// shape renumbers objects from 1 and drops the times, leaving what a cache sees.
func shape(requests []Request) [][2]int64 {
	numbers := map[uint64]int64{}
	var out [][2]int64
	for _, r := range requests {
		if numbers[r.ID] == 0 {
			numbers[r.ID] = int64(len(numbers)) + 1
		}
		out = append(out, [2]int64{numbers[r.ID], r.Size})
	}
	return out
}

func oracleBytes(requests []Request, next func(index int) int64) []byte {
	var data []byte
	for i, r := range requests {
		data = binary.LittleEndian.AppendUint32(data, uint32(r.Time))
		data = binary.LittleEndian.AppendUint64(data, r.ID)
		data = binary.LittleEndian.AppendUint32(data, uint32(r.Size))
		data = binary.LittleEndian.AppendUint64(data, uint64(next(i)))
	}
	return data
}

func never(int) int64 { return -1 }

func sequence(n int) []Request {
	requests := make([]Request, n)
	for i := range requests {
		id := uint64(i*i%1009 + 1)
		requests[i] = Request{Time: int64(i / 10), ID: id, Size: int64(id * 37)}
	}
	return requests
}

func gzipped(data []byte, level int) []byte {
	var out bytes.Buffer
	w, _ := gzip.NewWriterLevel(&out, level)
	_, _ = w.Write(data)
	w.Close()
	return out.Bytes()
}

var zstdEncoder, _ = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))

func zstded(data []byte) []byte { return zstdEncoder.EncodeAll(data, nil) }
