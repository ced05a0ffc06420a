package textfile

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func readLines(r io.Reader) ([]string, error) {
	var got []string
	lines := NewLines(r)
	for lines.Next() {
		got = append(got, string(lines.Bytes()))
	}
	return got, lines.Err()
}

func TestEveryEncodingAndLineEndGivesTheSameText(t *testing.T) {
	const want = "größe: 5 €\n\nname: “café”\n"
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 marked":      unicode.UTF8BOM,
		"UTF-16LE marked":   unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked":   unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":          utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":          utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":      charmap.Windows1252,
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			data, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got := Decode(data); string(got) != want || !IsText(data) {
				t.Errorf("%s, %q: got %q, text: %v", name, end, got, IsText(data))
			}
			if got, err := readLines(iotest.OneByteReader(bytes.NewReader(data))); err != nil || strings.Join(got, "\n")+"\n" != want {
				t.Errorf("%s, %q: got lines %q, %v", name, end, got, err)
			}
		}
	}
}

// The first byte of ｆ is also the first of a mark.
func TestOnlyTheMarkIsRemoved(t *testing.T) {
	if got := Decode([]byte("\ufeff\ufeffｆ\xe9\x1a")); string(got) != "ｆé" {
		t.Errorf("got %q", got)
	}
}

func TestLegacyBytesStayDistinct(t *testing.T) {
	seen := map[string]bool{}
	for b := 0x80; b <= 0xff; b++ {
		seen[string(Decode([]byte{'a', byte(b)}))] = true
	}
	if len(seen) != 128 {
		t.Errorf("128 bytes became %d letters", len(seen))
	}
}

func TestAReadErrorIsNotALine(t *testing.T) {
	broken := errors.New("disk on fire")
	for _, before := range []string{"one\n", strings.Repeat("x", 2*sniffBytes) + "\n"} {
		got, err := readLines(io.MultiReader(strings.NewReader(before+"tw"), iotest.ErrReader(broken)))
		if len(got) != 1 || !errors.Is(err, broken) || !strings.HasPrefix(err.Error(), "line 2: ") {
			t.Errorf("got %d lines, %v", len(got), err)
		}
	}
}

func TestALineOverTheLimitIsAnError(t *testing.T) {
	if testing.Short() {
		t.Skip("reads 64 MiB")
	}
	long := strings.Repeat("x", MaxLine)
	lines := NewLines(io.MultiReader(strings.NewReader(long), strings.NewReader("\r\nabc"), strings.NewReader(long)))
	if !lines.Next() || len(lines.Bytes()) != MaxLine {
		t.Fatalf("a line at the limit: %v", lines.Err())
	}
	if lines.Next() || lines.Err() == nil || lines.Err().Error() != "line 2: longer than the limit of 64 MiB" {
		t.Errorf("got %v", lines.Err())
	}
}

func TestReadFileHasALimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("\ufeffa\r\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadFile(path, 6); err != nil || string(got) != "a\n" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ReadFile(path, 5); err == nil || !strings.Contains(err.Error(), path+": larger than the limit of 5 B") {
		t.Errorf("got %v", err)
	}
}

func FuzzLinesAgreeWithDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb\rc\n\nd", "\xff\xfea\x00\r\x00\n\x00", "\ufeff\xe9\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text := Decode(data)
		got, err := readLines(iotest.HalfReader(bytes.NewReader(data)))
		if err != nil || !utf8.Valid(text) {
			t.Fatalf("got %q, %v", text, err)
		}
		// Lines also drops the marks of files that were joined.
		marks := strings.NewReplacer(byteOrderMark, "", dosEndOfFile, "")
		visible := func(lines []string) string { return strings.TrimRight(marks.Replace(strings.Join(lines, "\n")), "\n") }
		if want := strings.Split(string(text), "\n"); visible(got) != visible(want) || slices.ContainsFunc(got, func(l string) bool { return strings.ContainsAny(l, "\r\n") }) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
