package trace

import (
	"bytes"
	"errors"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// foreignFormats are files that people take for traces, with what to do instead.
var foreignFormats = []struct {
	offset        int
	magic, advice string
}{
	{0, "PK\x03\x04", "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV"},
	{0, "\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook; save the sheet as CSV"},
	{0, "\xfd7zXZ\x00", "compressed with xz; pipe it in: xz -dc FILE | replayer COMMAND -"},
	{0, "\x04\x22\x4d\x18", "compressed with lz4; pipe it in: lz4 -dc FILE | replayer COMMAND -"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive; unpack it first"},
	{257, "ustar", "a tar archive; unpack it first"},
	{0, "PAR1\x15", "a Parquet file; export it as CSV"},
	{0, "SQLite format 3", "an SQLite database; export it as CSV"},
	{0, "\x7fELF", "a program, not a trace"},
	{0, "\x89PNG\r\n", "an image, not a trace"},
	{0, "%PDF-", "a PDF document, not a trace"},
}

// recogniseRecords returns the binary format of a file that begins with head, or
// nil for text. It refuses what is neither.
func recogniseRecords(head []byte, format string) (*recordFormat, error) {
	switch {
	case len(head) == 0:
		return nil, errEmpty
	case format == OracleGeneral:
		return oracleFormat, nil
	case format != "" && format != LCS && format != VSCSI:
		return nil, nil
	}
	if f, err := lcsFormat(head); f != nil || err != nil {
		return f, err
	}
	if f := vscsiFormat(head, format == VSCSI); f != nil {
		return f, nil
	}
	if format != "" {
		return nil, errors.New("record 1: the file is not in the format " + format)
	}
	likeness := oracleLikeness(head)
	blank := len(bytes.TrimLeft(head, "\x00")) == 0
	if likeness == certain && !blank {
		return oracleFormat, nil
	}
	for _, foreign := range foreignFormats {
		if bytes.HasPrefix(head[min(foreign.offset, len(head)):], []byte(foreign.magic)) {
			return nil, errors.New("the file is " + foreign.advice)
		}
	}
	switch {
	case textfile.IsText(head):
		return nil, nil
	case len(head) < recordSize:
		return nil, oracleFormat.checkLength(int64(len(head)))
	case blank:
		return nil, errors.New("record 1: the file begins with nothing but zero bytes, so it is damaged or not a trace")
	case likeness == unlike:
		return nil, errors.New("record 1: the file is neither text nor, by its fields, oracleGeneral (--input-format oracleGeneral reads it as that anyway)")
	}
	return oracleFormat, nil
}
