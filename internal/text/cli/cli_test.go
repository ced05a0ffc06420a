package cli

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestExitCodesAndMessages(t *testing.T) {
	for line, want := range map[string]struct {
		code int
		text string
	}{
		"work --format JSON":    {ExitDone, ""},
		"work --count 1":        {ExitFailed, "prog: it broke\\nbadly\n"},
		"work --count 2":        {ExitUsage, "prog: two is too many\n"},
		"worx":                  {ExitUsage, "prog: unknown command \"worx\"; did you mean \"work\"?\n"},
		"work extra":            {ExitUsage, "prog: unexpected argument \"extra\"; see prog work --help\n"},
		"work --capacty 1":      {ExitUsage, "prog: unknown flag: --capacty; did you mean --capacity?\n"},
		"work -capacity=1":      {ExitUsage, "did you mean --capacity?\n"},
		"work --count x":        {ExitUsage, "prog: --count: \"x\" is not a whole number\n"},
		"work --count":          {ExitUsage, "--count"},
		"work --capacity 1Mbit": {ExitUsage, "prog: --capacity: \"1Mbit\" has the unknown unit"},
		"work --format jsno":    {ExitUsage, `did you mean "json"?`},
	} {
		var count int
		var capacity Size
		format := FormatTable
		work := &cobra.Command{Use: "work", RunE: func(*cobra.Command, []string) error {
			return []error{nil, errors.New("it broke\nbadly"), Usagef("two is too many")}[count]
		}}
		work.Flags().IntVar(&count, "count", 0, "")
		work.Flags().Var(&capacity, "capacity", "")
		work.Flags().Var(Choice(&format, FormatTable, FormatJSON), "format", "")
		root := &cobra.Command{Use: "prog", RunE: work.RunE}
		root.AddCommand(work)
		var stderr bytes.Buffer
		root.SetErr(&stderr)
		root.SetArgs(strings.Fields(line))
		code := Execute(t.Context(), root)
		if code != want.code || !strings.Contains(stderr.String(), want.text) || strings.Count(stderr.String(), "\n") != min(code, 1) {
			t.Errorf("%s: exit %d, %q", line, code, &stderr)
		}
	}
}

func TestAnInterruptIsAFailure(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stderr bytes.Buffer
	root := &cobra.Command{Use: "prog", RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Context().Err() }}
	root.SetErr(&stderr)
	root.SetArgs([]string{})
	if code := Execute(ctx, root); code != ExitFailed || stderr.String() != "prog: interrupted\n" {
		t.Errorf("exit %d, %q", code, &stderr)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "010": 10, "5b": 5, "256MiB": 256 << 20, " 256 mib ": 256 << 20, "1GB": 1e9, "1gb": 1e9, "1.5KiB": 1536, ".5k": 500,
		"4.35GB": 4_350_000_000, "1\u00a0Gi": 1 << 30, "9007199254740993": 1<<53 + 1, "9223372036854775807": math.MaxInt64,
	} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "MiB", "-1", "1,5GB", "1,000", "1.000", "1e9", "0x10", "NaN", "8EiB", "1 ZB", "5 potatoes", "10%"} {
		if got, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}

func FuzzSizeRoundTrips(f *testing.F) {
	f.Add("1.5GiB")
	f.Add("1025")
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if err != nil {
			return
		}
		if again, err := ParseSize(Size(size).String()); err != nil || again != size || size < 0 {
			t.Errorf("%d became %d, %v", size, again, err)
		}
	})
}

func TestRecordsKeepTextAsText(t *testing.T) {
	names := []string{"plain", "=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "a,\"b\"\n\x1b[31m"}
	var records []Record
	for _, name := range names {
		records = append(records, Record{Text("name", name), Int("count", -3), Float("ratio", 1.0/8), Float("ten", 10)})
	}
	write := func(format string) *bytes.Buffer {
		var out bytes.Buffer
		if err := WriteRecords(&out, format, slices.Values(records)); err != nil {
			t.Fatal(err)
		}
		return &out
	}

	rows, err := csv.NewReader(write(FormatCSV)).ReadAll()
	if err != nil || !slices.Equal(rows[0], []string{"name", "count", "ratio", "ten"}) {
		t.Fatalf("got %q, %v", rows, err)
	}
	var objects []struct {
		Name  string
		Ratio float64
	}
	if err := json.Unmarshal(write(FormatJSON).Bytes(), &objects); err != nil {
		t.Fatal(err)
	}
	for i, name := range names {
		cell := name
		if i > 0 && i < len(names)-1 {
			cell = "'" + name
		}
		if !slices.Equal(rows[i+1], []string{cell, "-3", "0.125", "10"}) || objects[i].Name != name || objects[i].Ratio != 0.125 {
			t.Errorf("%q became %q and %+v", name, rows[i+1], objects[i])
		}
	}
	if table := write(FormatTable).String(); strings.Count(table, "\n") != len(names)+1 || strings.Contains(table, "\x1b") {
		t.Errorf("got %q", table)
	}
}

func TestProgressIsSilentOffATerminal(t *testing.T) {
	var out bytes.Buffer
	progress := NewProgress(&out, "working", 2)
	progress.Add(1)
	progress.Done()
	if out.Len() > 0 {
		t.Errorf("got %q", &out)
	}
}
