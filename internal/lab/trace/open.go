package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
)

// The formats that a trace is read from.
const (
	OracleGeneral = "oracleGeneral"
	Delimited     = "csv"
	Plain         = "text"
	AccessLog     = "log"
	JSONLines     = "json"
	LCS           = "lcs"
	VSCSI         = "vscsi"
)

// Formats lists the values of Options.Format.
func Formats() []string {
	return []string{OracleGeneral, Delimited, Plain, AccessLog, JSONLines, LCS, VSCSI}
}

// Options say how to read a trace. The zero value recognises everything by
// its content.
type Options struct {
	// Limit keeps only the first requests. Zero keeps all.
	Limit int64
	// Format overrides the recognition of the format.
	Format string
	// LogFormat is the nginx log_format or the Apache LogFormat of a log.
	LogFormat string
	// TimeColumn, IDColumn and SizeColumn are names or positions from 1 in a
	// table, and field names in JSON lines.
	TimeColumn, IDColumn, SizeColumn string
	// Statuses are counted in a log beside 200, 203, 206 and 304.
	Statuses []int
	// DateOrder is DayFirst or MonthFirst, for dates such as 01/02/2024.
	DateOrder string
	// Stdin is read for the path "-". Nil means os.Stdin.
	Stdin io.Reader
	// Progress, if set, is told how many of the files' bytes have been read.
	// Its calls come one at a time, from any goroutine.
	Progress func(read, total int64)
	// Ignored, if set, is told of each file that OpenAll leaves out, and why.
	Ignored func(path, reason string)
}

// Open opens a file, or standard input for "-". Text is parsed at once, while
// damage far into a compressed binary file shows when it is reached.
func Open(ctx context.Context, path string, o Options) (*Trace, error) {
	return open(ctx, path, o, new(spool))
}

func open(ctx context.Context, path string, o Options, s *spool) (*Trace, error) {
	t := &Trace{Name: nameOf(path), Path: displayPath(path)}
	parts := []*part{{path: path}}
	in, err := openInput(ctx, path, o, progressOf(parts, o.Progress))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.Path, err)
	}
	if in.records == nil || in.info == nil || in.records.lifetime != nil {
		parts[0].input = in
		if err := t.read(ctx, parts, o, s); err != nil {
			t.Close()
			return nil, err
		}
		return t, nil
	}
	defer in.Close()
	if err := in.records.checkLength(in.info.Size()); err != nil && !in.compressed {
		return nil, fmt.Errorf("%s: %w", t.Path, err)
	}
	t.Format, t.batches = in.records.name, limitBatches(fileBatches(path, in.info, in.records), o.Limit)
	return t, nil
}

// fileBatches opens a binary file anew for each pass, so that a set of thousands
// holds none open.
func fileBatches(path string, opened fs.FileInfo, format *recordFormat) iter.Seq2[batch, error] {
	return func(yield func(batch, error) bool) {
		c, file, err := reopen(path, opened)
		if err != nil {
			yield(batch{}, err)
			return
		}
		defer file.Close()
		defer c.Close()
		reader := newRecordReader(format, c, nil)
		for {
			b, err := reader.nextBatch()
			if errors.Is(err, io.EOF) || !yield(b, err) || err != nil {
				return
			}
		}
	}
}

func reopen(path string, opened fs.FileInfo) (*content, *os.File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, withoutPath(err)
	}
	if info, err := file.Stat(); err != nil || !os.SameFile(info, opened) {
		file.Close()
		return nil, nil, errors.New("the file was replaced while it was in use")
	}
	c, err := uncompress(fromStart(file))
	if err != nil {
		file.Close()
		return nil, nil, err
	}
	return c, file, nil
}

func displayPath(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}
