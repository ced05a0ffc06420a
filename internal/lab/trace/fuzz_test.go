package trace

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// fuzzFormat checks that any input gives an error that names its source, or
// requests within the limits that are the same when compressed.
func fuzzFormat(f *testing.F, format string, seeds ...string) {
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		o := Options{Format: format, Limit: 10_000}
		_, requests, err := loadText(t, string(data), o)
		if err != nil {
			wantError(t, err, "standard input: ")
			return
		}
		if len(requests) == 0 || slices.ContainsFunc(requests, func(r Request) bool { return r.Size < 0 || r.Size > MaxSize || r.Time < 0 }) {
			t.Fatalf("got %v", requests)
		}
		if compression(data) == "" {
			if _, again, err := loadText(t, string(zstded(data)), o); err != nil || !slices.Equal(again, requests) {
				t.Fatalf("compressed: got %v, %v; want %v", again, err, requests)
			}
		}
	})
}

func FuzzOracleGeneral(f *testing.F) {
	f.Add(oracleBytes(sequence(3), never))
	f.Fuzz(func(t *testing.T, data []byte) {
		if compression(data) != "" {
			return // FuzzAnyFormat covers it
		}
		_, requests, err := loadText(t, string(data), Options{Format: OracleGeneral})
		if whole := len(data) > 0 && len(data)%recordSize == 0; whole != (err == nil) {
			t.Fatalf("%d bytes: %v", len(data), err)
		}
		for i := 0; err == nil && i < len(data)/recordSize; i++ {
			if !bytes.Equal(oracleBytes(requests[i:i+1], never)[:16], data[i*recordSize:][:16]) {
				t.Fatalf("record %d became %v", i+1, requests[i])
			}
		}
	})
}

func FuzzCSV(f *testing.F) {
	fuzzFormat(f, Delimited, "Title\ntime,url,size\n31/01/2024 10:00,\"/a,\"\"b\",\"1,234\"\nTotal,,1234\n",
		"id;size;status;method\n=\"07\";1.234,0;200;GET\n1.5E+01;5;304;GET\n", "1\t2\t3\n")
}

func FuzzPlainText(f *testing.F) {
	fuzzFormat(f, Plain, "1 2 3\n4 5 6\n", "# c\ntime id size\n1.5 a 1e3\n", "1 2 3 4\n")
}

func fuzzLogs(json bool) (seeds []string) {
	for _, format := range logFormats {
		if strings.Contains(format, `{"`) == json {
			seeds = append(seeds, logOf(format, "h", served{"GET", "/a", 200, 5}, served{"GET", "/a", 206, 1}))
		}
	}
	return seeds
}

func FuzzAccessLog(f *testing.F) { fuzzFormat(f, AccessLog, fuzzLogs(false)...) }

func FuzzJSONLines(f *testing.F) { fuzzFormat(f, JSONLines, fuzzLogs(true)...) }

func fuzzServerLogs(f *testing.F, format string, names ...string) {
	var seeds []string
	for _, name := range names {
		seeds = append(seeds, serverLogs[name].header+siteLog(serverLogs[name].line))
	}
	fuzzFormat(f, format, seeds...)
}

func FuzzKnownFormats(f *testing.F) { fuzzServerLogs(f, "", slices.Sorted(maps.Keys(serverLogs))...) }

func FuzzW3C(f *testing.F) { fuzzServerLogs(f, Plain, "IIS", "CloudFront") }

func FuzzPairs(f *testing.F) { fuzzServerLogs(f, AccessLog, "logfmt", "LTSV", "labels") }

func FuzzHAR(f *testing.F) { fuzzServerLogs(f, JSONLines, "HAR") }

func FuzzJSONDocument(f *testing.F) {
	fuzzFormat(f, JSONLines, slices.Collect(maps.Values(jsonDocuments()))...)
}

func FuzzWrappedLog(f *testing.F) {
	fuzzFormat(f, JSONLines, fmt.Sprintf(`{"log":%q}`, siteLines(serverLogs["lighttpd"].line)[0]), `{"MESSAGE":[49,32]}`)
}

func FuzzLCS(f *testing.F) {
	fuzzFormat(f, LCS, string(lcsBytes(2, sequence(2))), string(lcsBytes(3, sequence(2))))
}

func FuzzVSCSI(f *testing.F) {
	fuzzFormat(f, VSCSI, string(vscsiBytes(1, sequence(3))), string(vscsiBytes(2, sequence(3))))
}

// FuzzLogFormat checks that a format finds nothing in a line but parts of it.
func FuzzLogFormat(f *testing.F) {
	for format, line := range pastedFormats {
		f.Add(format, siteLines(line)[0])
	}
	f.Fuzz(func(t *testing.T, format, text string) {
		p, err := compileLogFormat(format)
		var e entry
		if err != nil || !p.parse([]byte(text), &e) {
			return
		}
		if e[fieldID] == nil || e[fieldSize] == nil || slices.ContainsFunc(e[:], func(value []byte) bool { return !strings.Contains(text, string(value)) }) {
			t.Fatalf("got %q", e)
		}
	})
}

func FuzzAnyFormat(f *testing.F) {
	records := oracleBytes(sequence(3), never)
	fuzzFormat(f, "", slices.Concat(fuzzLogs(true), fuzzLogs(false),
		[]string{"id,size\n1,2\n", "\xff\xfe1\x00 \x002\x00 \x003\x00", string(records), string(gzipped(records, 1)), string(zstded(records))})...)
}
