package trace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// The formats that a trace is read from.
const (
	OracleGeneral = "oracleGeneral"
	Delimited     = "csv"
	Plain         = "text"
	AccessLog     = "log"
	JSONLines     = "json"
)

// Formats lists the values of Options.Format.
func Formats() []string { return []string{OracleGeneral, Delimited, Plain, AccessLog, JSONLines} }

// Options say how to read a trace. The zero value recognises everything by
// its content.
type Options struct {
	// Limit keeps only the first requests. Zero keeps all.
	Limit int64
	// Format overrides the recognition of the format.
	Format string
	// TimeColumn, IDColumn and SizeColumn are names or positions from 1 in a
	// table, and field names in JSON lines.
	TimeColumn, IDColumn, SizeColumn string
	// Statuses are counted in a log beside 200, 203, 206 and 304.
	Statuses []int
	// DateOrder is DayFirst or MonthFirst, for dates such as 01/02/2024.
	DateOrder string
	// Stdin is read for the path "-". Nil means os.Stdin.
	Stdin io.Reader
}

// Open opens a file, or standard input for "-". Text is parsed at once, while
// damage far into a compressed oracleGeneral file shows when it is reached.
func Open(ctx context.Context, path string, o Options) (*Trace, error) {
	t := &Trace{Name: nameOf(path), Path: path}
	var err error
	if path == "-" {
		t.Name, t.Path = "stdin", "standard input"
		if o.Stdin == nil {
			o.Stdin = os.Stdin
		}
		err = t.readOnce(ctx, o.Stdin, o)
	} else {
		err = t.openFile(ctx, path, o)
	}
	if err != nil {
		t.Close()
		return nil, fmt.Errorf("%s: %w", t.Path, err)
	}
	return t, nil
}

func (t *Trace) openFile(ctx context.Context, path string, o Options) error {
	file, err := os.Open(path)
	if err != nil {
		return withoutPath(err)
	}
	defer func() {
		if t.closer != file {
			file.Close()
		}
	}()
	info, err := file.Stat()
	switch {
	case err != nil:
		return withoutPath(err)
	case info.IsDir():
		return errors.New("is a folder; name one trace in it")
	case info.Mode().IsRegular():
		return t.read(ctx, fromStart(file), file, o)
	}
	return t.readOnce(ctx, file, o)
}

// readOnce reads a stream through a pipe of its own, so that cancelling ctx ends
// a read that is waiting for input.
func (t *Trace) readOnce(ctx context.Context, stream io.Reader, o Options) error {
	r, w := io.Pipe()
	defer r.Close()
	defer context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })()
	go func() {
		_, err := io.Copy(w, stream)
		w.CloseWithError(err)
	}()
	return t.read(ctx, r, nil, o)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// read recognises r's format. If r can be read again, file is its file.
func (t *Trace) read(ctx context.Context, r io.Reader, file *os.File, o Options) error {
	c, err := uncompress(r)
	if err != nil {
		return err
	}
	defer c.Close()
	if len(c.head) == 0 {
		return errNoRequests
	}
	binary := o.Format == OracleGeneral
	if o.Format == "" {
		if binary, err = isOracleGeneral(c.head); err != nil {
			return err
		}
	}
	if !binary {
		order, err := t.readText(ctx, c, o)
		if order == "" || file == nil {
			return err
		}
		t.Close()
		t.closer, o.DateOrder = nil, order
		return t.read(ctx, fromStart(file), file, o)
	}
	t.Format = OracleGeneral
	if file == nil {
		return t.spool(ctx, limitBatches(recordBatches(c, decodeOracle), o.Limit))
	}
	if info, err := file.Stat(); err == nil && !c.compressed && info.Size()%recordSize != 0 {
		return truncatedRecord(info.Size())
	}
	t.closer = file
	t.batches = limitBatches(func(yield func([]Request, error) bool) {
		c, err := uncompress(fromStart(file))
		if err != nil {
			yield(nil, err)
			return
		}
		defer c.Close()
		recordBatches(c, decodeOracle)(yield)
	}, o.Limit)
	return nil
}

// foreignFormats are files that people take for traces, with what to do instead.
var foreignFormats = []struct {
	offset        int
	magic, advice string
}{
	{0, "PK\x03\x04", "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV"},
	{0, "\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook; save the sheet as CSV"},
	{0, "\xfd7zXZ\x00", "compressed with xz; pipe it in: xz -dc FILE | replayer COMMAND -"},
	{4, "1AY&SY", "compressed with bzip2; pipe it in: bzip2 -dc FILE | replayer COMMAND -"},
	{0, "\x04\x22\x4d\x18", "compressed with lz4; pipe it in: lz4 -dc FILE | replayer COMMAND -"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive; unpack it first"},
	{257, "ustar", "a tar archive; unpack it first"},
	{0, "PAR1\x15", "a Parquet file; export it as CSV"},
	{0, "SQLite format 3", "an SQLite database; export it as CSV"},
	{0, "\x7fELF", "a program, not a trace"},
	{0, "\x89PNG\r\n", "an image, not a trace"},
	{0, "%PDF-", "a PDF document, not a trace"},
}

// isOracleGeneral tells oracleGeneral from text, and refuses what is neither.
func isOracleGeneral(head []byte) (bool, error) {
	likeness := oracleLikeness(head)
	blank := len(bytes.TrimLeft(head, "\x00")) == 0
	if likeness == certain && !blank {
		return true, nil
	}
	for _, foreign := range foreignFormats {
		if bytes.HasPrefix(head[min(foreign.offset, len(head)):], []byte(foreign.magic)) {
			return false, errors.New("the file is " + foreign.advice)
		}
	}
	if textfile.IsText(head) {
		return false, nil
	}
	if len(head) < recordSize {
		return false, truncatedRecord(int64(len(head)))
	}
	if blank {
		return false, errors.New("record 1: the file begins with nothing but zero bytes, so it is damaged or not a trace")
	}
	if likeness == unlike {
		return false, errors.New("record 1: the file is neither text nor, by its fields, oracleGeneral (--input-format oracleGeneral reads it as that anyway)")
	}
	return true, nil
}
