package trace

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestWriteLinksEachRequestToTheNext(t *testing.T) {
	requests := sequence(2*BatchSize + 17)
	want := oracleBytes(requests, func(i int) int64 {
		for j := i + 1; j < len(requests); j++ {
			if requests[j].ID == requests[i].ID {
				return int64(j + 1)
			}
		}
		return -1
	})
	var got bytes.Buffer
	if n, err := FromSlice("t", requests).Write(t.Context(), &got); err != nil || n != int64(len(requests)) || !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("wrote %d requests, %v; the bytes are equal: %v", n, err, bytes.Equal(got.Bytes(), want))
	}
	for name, magic := range map[string]string{"t.bin": string(want), "t.zst": "\x28\xb5\x2f\xfd", "t.GZ": "\x1f\x8b"} {
		path := filepath.Join(t.TempDir(), name)
		if _, err := FromSlice("t", requests).Save(t.Context(), path); err != nil {
			t.Fatal(err)
		}
		saved, _ := os.ReadFile(path)
		if _, back, err := load(t, path, Options{}); err != nil || !slices.Equal(back, requests) || !bytes.HasPrefix(saved, []byte(magic)) {
			t.Errorf("%s: read back %d requests, %v", name, len(back), err)
		}
	}
}

func TestWriteReproducesAPublishedTrace(t *testing.T) {
	path := testenv.Traces(t, "suite", "block-cloudphysics.oracleGeneral.zst")
	compressed, _ := os.ReadFile(path)
	want, err := zstd.DecodeTo(nil, compressed)
	if err != nil {
		t.Fatal(err)
	}
	trace, _, err := load(t, path, Options{})
	if err != nil {
		t.Fatal(err)
	}
	var got bytes.Buffer
	if _, err := trace.Write(t.Context(), &got); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Errorf("the bytes differ; %v", err)
	}
}

func TestAFailedSaveKeepsTheOldFile(t *testing.T) {
	path := writeFile(t, "out", []byte("old"))
	requests := append(sequence(BatchSize+1), Request{ID: 1, Size: math.MaxUint32 + 1})
	_, err := FromSlice("big", requests).Save(t.Context(), path)
	wantError(t, err, "big: request 4098", "4 GiB")
	data, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(filepath.Dir(path)); string(data) != "old" || len(entries) != 1 {
		t.Errorf("the file holds %d bytes, and the folder %v", len(data), entries)
	}
}

func TestSpliceKeepsObjectsApartAndTimeRunning(t *testing.T) {
	a := FromSlice("a", []Request{{100, 7, 1}, {101, 9, 2}, {102, 7, 1}})
	b := FromSlice("b", []Request{{5, 9, 3}, {9, 9, 3}})
	got, err := Splice("s", a, b, a).Load(t.Context())
	want := []Request{{0, 1, 1}, {1, 2, 2}, {2, 1, 1}, {2, 3, 3}, {6, 3, 3}, {6, 4, 1}, {7, 5, 2}, {8, 4, 1}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
