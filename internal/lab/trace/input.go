package trace

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
)

// requestReader yields one file's requests, and then io.EOF.
type requestReader interface {
	next() (Request, Detail, error)
	// findings is complete once the last request has been read.
	findings() findings
}

// findings are what reading a file showed besides its requests.
type findings struct {
	format string
	skips  Skips
	notes  []string
	// timeFault says why the times cannot drive a clock.
	timeFault  string
	wholeTimes bool
	// dateOrder is what the file's dates proved; guessedDates, that some were read before that.
	dateOrder    string
	guessedDates bool
}

// input is an open file or stream, with its compression removed.
type input struct {
	*content
	// info is nil for a stream, which cannot be read again.
	info fs.FileInfo
	// records is nil for text.
	records *recordFormat
	// zeros counts the zero bytes that were skipped before a text.
	zeros int64
	// ahead is set while a goroutine reads the content.
	ahead   *readAhead
	release func()
}

// openInput opens a file, or standard input for "-", and tells records from text.
// It reports the bytes that it reads of a file to count, if that is not nil.
func openInput(ctx context.Context, path string, o Options, count func(bytes int)) (*input, error) {
	in := &input{}
	r, err := in.open(ctx, path, o)
	if err != nil {
		return nil, err
	}
	if count != nil && in.info != nil {
		r = countingReader{r, count}
	}
	in.content, err = uncompress(r)
	if err != nil {
		in.release()
		return nil, err
	}
	if o.Format != OracleGeneral {
		in.zeros, err = in.skipZeros()
	}
	if err == nil {
		in.records, err = recogniseRecords(in.head, o.Format)
	}
	if err != nil {
		in.Close()
		return nil, err
	}
	return in, nil
}

func (in *input) open(ctx context.Context, path string, o Options) (io.Reader, error) {
	if path == "-" {
		stdin := o.Stdin
		if stdin == nil {
			stdin = os.Stdin
		}
		r, stop := interruptible(ctx, stdin)
		in.release = stop
		return r, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = errors.New("is a folder; name one trace in it")
	}
	if err != nil {
		file.Close()
		return nil, withoutPath(err)
	}
	if info.Mode().IsRegular() {
		in.info, in.release = info, func() { file.Close() }
		return fromStart(file), nil
	}
	r, stop := interruptible(ctx, file)
	in.release = func() {
		stop()
		file.Close()
	}
	return r, nil
}

func (in *input) Close() {
	if in.ahead != nil {
		in.ahead.stop()
		in.ahead = nil
	}
	in.content.Close()
	in.release()
}

// requests starts to read the input, which can be done once.
func (in *input) requests(ctx context.Context, o Options, h *history) (requestReader, error) {
	if in.records != nil {
		return newRecordReader(in.records, in, h), nil
	}
	return newTextReader(ctx, in, o, h)
}

// interruptible reads a stream through a pipe of its own, so that cancelling ctx
// ends a read that is waiting for input.
func interruptible(ctx context.Context, stream io.Reader) (_ io.Reader, stop func()) {
	r, w := io.Pipe()
	forget := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(w, stream)
		w.CloseWithError(err)
	}()
	return r, func() {
		forget()
		r.Close()
	}
}

type countingReader struct {
	r     io.Reader
	count func(bytes int)
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.count(n)
	return n, err
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
