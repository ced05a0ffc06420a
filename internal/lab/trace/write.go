package trace

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/renameio/v2"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// Save writes t to a file as oracleGeneral, whole or not at all, and returns
// the number of requests. A name that ends in .zst or .gz is compressed.
func (t *Trace) Save(ctx context.Context, path string) (int64, error) {
	cannotWrite := func(err error) error { return fmt.Errorf("%s: cannot write: %w", path, withoutPath(err)) }
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	// A pipe or a device is written to, since a rename would replace it.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return 0, cannotWrite(err)
		}
		defer file.Close()
		return t.Write(ctx, file)
	}
	file, err := renameio.NewPendingFile(target, renameio.WithTempDir(filepath.Dir(target)), renameio.WithPermissions(0o666))
	if err != nil {
		return 0, cannotWrite(err)
	}
	defer file.Cleanup() //nolint:errcheck // it has nothing to do after a success, and a failure has its own error

	var requests int64
	switch strings.ToLower(filepath.Ext(path)) {
	case ".zst", ".zstd":
		encoder, _ := zstd.NewWriter(file) // only options can fail
		requests, err = t.writeAndClose(ctx, encoder)
	case ".gz":
		requests, err = t.writeAndClose(ctx, gzip.NewWriter(file))
	default:
		requests, err = t.writeInPlace(ctx, file.File)
	}
	if err != nil {
		return 0, err
	}
	if err := file.CloseAtomicallyReplace(); err != nil {
		return 0, cannotWrite(err)
	}
	return requests, nil
}

func (t *Trace) writeAndClose(ctx context.Context, w io.WriteCloser) (int64, error) {
	requests, err := t.Write(ctx, w)
	if closeErr := w.Close(); err == nil {
		err = closeErr
	}
	return requests, err
}

// Write writes t as oracleGeneral, and returns the number of requests. It goes
// through a temporary file, because each record points to a later one.
func (t *Trace) Write(ctx context.Context, w io.Writer) (int64, error) {
	file, err := scratchFile()
	if err != nil {
		return 0, err
	}
	defer file.Close()
	requests, err := t.writeInPlace(ctx, file)
	if err != nil {
		return 0, err
	}
	_, err = io.Copy(w, fromStart(file))
	return requests, err
}

var errOver4GiB = errors.New("oracleGeneral cannot hold a size of 4 GiB or more; the other commands can read the trace as it is")

func (t *Trace) writeInPlace(ctx context.Context, file *os.File) (int64, error) {
	var requests int64
	var data []byte
	err := t.Each(ctx, func(batch []Request) error {
		data = data[:0]
		for _, r := range batch {
			if requests++; r.Size > math.MaxUint32 {
				return fmt.Errorf("%s: request %d has %d bytes: %w", t.Path, requests, r.Size, errOver4GiB)
			}
			data = binary.LittleEndian.AppendUint32(data, uint32(min(r.Time, math.MaxUint32)))
			data = binary.LittleEndian.AppendUint64(data, r.ID)
			data = binary.LittleEndian.AppendUint32(data, uint32(r.Size))
			data = binary.LittleEndian.AppendUint64(data, 0)
		}
		_, err := file.Write(data)
		return err
	})
	if err != nil {
		return 0, err
	}
	return requests, linkNextRequests(ctx, file, requests)
}

// linkNextRequests walks a file backwards and gives each record the index, from
// 1, of its object's next request, or -1. Memory grows with the objects only.
func linkNextRequests(ctx context.Context, file *os.File, requests int64) error {
	following := map[uint64]int64{}
	buffer := make([]byte, BatchSize*recordSize)
	for end := requests; end > 0; end -= BatchSize {
		if err := ctx.Err(); err != nil {
			return err
		}
		start := max(end-BatchSize, 0)
		data := buffer[:(end-start)*recordSize]
		if _, err := file.ReadAt(data, start*recordSize); err != nil {
			return err
		}
		for index := end; index > start; index-- {
			record := data[(index-1-start)*recordSize:]
			id := binary.LittleEndian.Uint64(record[4:])
			next, again := following[id]
			if !again {
				next = -1
			}
			binary.LittleEndian.PutUint64(record[16:], uint64(next))
			following[id] = index
		}
		if _, err := file.WriteAt(data, start*recordSize); err != nil {
			return err
		}
	}
	return nil
}
