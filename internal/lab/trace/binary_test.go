package trace

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"
)

// lcsBytes gives each request a lifetime of 60 s in the versions that have one.
func lcsBytes(version uint64, requests []Request) []byte {
	data := make([]byte, lcsHeader)
	copy(data, le.AppendUint64([]byte(lcsMagic), version))
	for _, r := range requests {
		record := le.AppendUint64(le.AppendUint32(nil, uint32(r.Time)), r.ID)
		if version <= 2 {
			record = le.AppendUint32(record, uint32(r.Size))
		} else {
			record = le.AppendUint32(le.AppendUint32(le.AppendUint64(record, uint64(r.Size)), 1), 60)
		}
		data = append(data, record...)
		data = append(data, bytes.Repeat([]byte{0xff}, []int{1: 8, 12, 8, 12, 16, 24, 40, 72}[version])...)
	}
	return data
}

func vscsiBytes(version int, requests []Request) (data []byte) {
	command := []byte{0x28, 0, 0, byte(version)}
	for i, r := range requests {
		sizes := le.AppendUint32(le.AppendUint32(le.AppendUint32(nil, uint32(i)), uint32(r.Size)), 1)
		place := le.AppendUint64(le.AppendUint64(nil, r.ID), uint64(r.Time)*1e6+7)
		if version == 1 {
			data = append(data, slices.Concat(sizes, command, place)...)
		} else {
			data = append(data, slices.Concat(command, sizes, place, make([]byte, 8))...)
		}
	}
	return data
}

func TestLibCacheSimsOtherFormats(t *testing.T) {
	for _, length := range []int{1, 3, BatchSize + 2} {
		want := sequence(length)
		files := map[string][]byte{"vscsi 1": vscsiBytes(1, want), "vscsi 2": vscsiBytes(2, want)}
		for version := range lcsSizes {
			files[fmt.Sprint("lcs ", version)] = lcsBytes(version, want)
		}
		for name, data := range files {
			trace, got, err := load(t, writeFile(t, "t", zstded(data)), Options{})
			if err != nil || !slices.Equal(got, want) || trace.Format != name[:len(name)-2] {
				t.Fatalf("%s, %d requests: got %d, %v", name, length, len(got), err)
			}
			if last := detailsOf(t, trace)[length-1]; (last.Lifetime == time.Minute) != (trace.Format == LCS && name >= "lcs 3") {
				t.Errorf("%s: %v", name, last)
			}
			if length > 3 {
				_, _, err = load(t, writeFile(t, "t", data[:len(data)-1]), Options{})
				wantError(t, err, fmt.Sprint("record ", length), "truncated")
			}
		}
	}
	for data, want := range map[string]string{
		string(lcsBytes(1, nil)[:100]):                "inside its lcs header",
		lcsMagic + "\x09\x00\x00\x00\x00\x00\x00\x00": "version 9",
		string(lcsBytes(3, []Request{{Size: -1}})):    "record 1: the size -1",
	} {
		_, _, err := loadText(t, data, Options{})
		wantError(t, err, want)
	}
}

func TestRecordsMayBeginWithZeros(t *testing.T) {
	want := append(make([]Request, 3), sequence(50)...)
	if _, got := mustLoadText(t, string(oracleBytes(want, func(int) int64 { return 0 })), Options{}); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestBzip2(t *testing.T) {
	data, _ := hex.DecodeString("425a68393141592653594b41707a0000035800001040003f002000310c081a68c2569cb282478bb9229c284825a0b83d00")
	if _, got := mustLoadText(t, string(data)+string(data), Options{}); !slices.Equal(got, []Request{{1, 2, 3}, {4, 5, 6}, {1, 2, 3}, {4, 5, 6}}) {
		t.Errorf("got %v", got)
	}
	_, _, err := loadText(t, string(data[:len(data)-5]), Options{})
	wantError(t, err, "truncated", "bzip2")
}

func TestAZstdWindowTakesMemoryInProportion(t *testing.T) {
	frame := func(windowLog byte, data []byte) []byte {
		block := le.AppendUint32(nil, uint32(len(data))<<3|1)[:3] // the last, and stored
		return slices.Concat([]byte("\x28\xb5\x2f\xfd\x00"), []byte{(windowLog - 10) << 3}, block, data)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, got := mustLoadText(t, string(frame(31, frame(31, frame(31, []byte("1 2 3\n"))))), Options{})
	runtime.ReadMemStats(&after)
	if taken := after.TotalAlloc - before.TotalAlloc; len(got) != 1 || taken > 32<<20 {
		t.Errorf("%d requests took %d bytes", len(got), taken)
	}
	_, _, err := loadText(t, string(frame(32, []byte("1 2 3\n"))), Options{})
	wantError(t, err, "window over the limit of 2.0 GiB")
}

func TestASetHoldsOneFileOpen(t *testing.T) {
	files := map[string]string{"access.log": ""}
	for i := range 20 {
		files[fmt.Sprint("text", i)], files[fmt.Sprint("binary", i)] = string(plainText(sequence(BatchSize))), string(oracleBytes(sequence(5), never))
	}
	dir := writeFolder(t, files)
	before, err := os.ReadDir("/dev/fd")
	if err != nil {
		t.Skip("open files cannot be counted:", err)
	}
	var ignored []string
	set, err := OpenAll(t.Context(), []string{dir}, Options{Ignored: func(path, _ string) { ignored = append(ignored, path) }})
	if err != nil {
		t.Fatal(err)
	}
	defer set.Close()
	if after, _ := os.ReadDir("/dev/fd"); len(after) > len(before)+1 || len(set) != 40 || len(ignored) != 1 {
		t.Errorf("%d more files are open for %d traces; ignored %q", len(after)-len(before), len(set), ignored)
	}
	for _, trace := range set {
		got, err := trace.Load(t.Context())
		if err = errors.Join(err, trace.Close()); err != nil || !slices.Equal(got, sequence(len(got))) {
			t.Errorf("%s: %v", trace.Name, err)
		}
	}
}
