// Package textfile decodes text as people save it: with or without a
// byte-order mark, in UTF-8, UTF-16, UTF-32 or a legacy code page, and with
// any system's line ends.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = "\ufeff"
	// dosEndOfFile is left at the end of a file by `copy a+b`.
	dosEndOfFile = "\x1a"
	sniffBytes   = 512
)

// ReadFile returns a file of at most limit bytes, decoded as Decode does.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s: larger than the limit of %s", path, humanize.IBytes(uint64(limit)))
	}
	return Decode(data), nil
}

// Decode returns data as UTF-8 with \n line ends and no byte-order mark.
// Bytes that are not Unicode are taken as Windows-1252.
func Decode(data []byte) []byte {
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // it replaces what is invalid, and cannot fail
	}
	data = bytes.TrimLeft(data, byteOrderMark)
	data = bytes.TrimSuffix(data, []byte(dosEndOfFile))
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	if !utf8.Valid(data) {
		data = appendLegacy(nil, data)
	}
	return data
}

// IsText reports whether a file that begins with head is text.
func IsText(head []byte) bool {
	text := Decode(head[:min(len(head), sniffBytes)])
	// Binary data taken for UTF-32 decodes to runs of replacement characters.
	controls := bytes.Count(text, []byte("\ufffd\ufffd"))
	for _, b := range text {
		if b < ' ' && b != '\n' && b != '\t' && b != '\f' && b != '\x1b' {
			controls++
		}
	}
	return controls*50 <= len(text)
}

// appendLegacy keeps what is valid UTF-8, since files are often a mixture.
// Different bytes stay different, so names in any code page stay distinct.
func appendLegacy(out, text []byte) []byte {
	for len(text) > 0 {
		r, width := utf8.DecodeRune(text)
		if r == utf8.RuneError && width == 1 {
			if r = charmap.Windows1252.DecodeByte(text[0]); r == utf8.RuneError {
				r = rune(text[0])
			}
		}
		out, text = utf8.AppendRune(out, r), text[width:]
	}
	return out
}

// wideEncoding recognises UTF-16 and UTF-32 by a byte-order mark, or by the
// zero bytes of mostly Latin text. It returns nil for all else.
func wideEncoding(head []byte) encoding.Encoding {
	head = head[:min(len(head), sniffBytes)]
	marked := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case marked("\xff\xfe\x00\x00"), mostlyLatin(head, 4, 0):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case marked("\x00\x00\xfe\xff"), mostlyLatin(head, 4, 3):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case marked("\xff\xfe"), mostlyLatin(head, 2, 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case marked("\xfe\xff"), mostlyLatin(head, 2, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// mostlyLatin reports whether two thirds of the code units of the given width
// have one byte that is not zero, at offset low.
func mostlyLatin(head []byte, width, low int) bool {
	units, latin := len(head)/width, 0
	for i := range units {
		unit := head[i*width : (i+1)*width]
		if unit[low] != 0 && bytes.Count(unit, []byte{0}) == width-1 {
			latin++
		}
	}
	return units > 0 && latin*3 >= units*2
}

// narrow turns a UTF-16 or UTF-32 stream into UTF-8, and leaves others alone.
func narrow(r *bufio.Reader) io.Reader {
	head, _ := r.Peek(sniffBytes) // a read error comes again with the data
	if wide := wideEncoding(head); wide != nil {
		return transform.NewReader(r, wide.NewDecoder())
	}
	return r
}
