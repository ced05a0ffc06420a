package disk

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// chunkSize is the most that one call reads or writes, so that a slow disk is
// not taken for a stalled one.
const chunkSize = 1 << 20

// meter counts the bytes written, and holds them to the write limit.
type meter struct {
	written atomic.Uint64
	limiter *rate.Limiter
}

// setLimit takes bytes a second, or 0 for no limit.
func (m *meter) setLimit(limit int64) {
	if limit == 0 {
		m.limiter.SetLimit(rate.Inf)
		m.limiter.SetBurst(chunkSize)
		return
	}
	// The burst comes out of the rate, so that no single second passes the limit.
	burst := min(max(limit/16, 1), chunkSize)
	m.limiter.SetBurst(int(burst))
	m.limiter.SetLimit(rate.Limit(max(limit-burst, 1)))
}

// write waits as long as the limit requires.
func (m *meter) write(ctx context.Context, file io.WriterAt, data []byte, offset int64) error {
	return m.writeChunks(file, data, offset, func(n int) error {
		// Any other error comes from a limit that has just changed.
		_ = m.limiter.WaitN(ctx, n)
		return ctx.Err()
	})
}

// writeNow does not wait. Later writes make up for it.
func (m *meter) writeNow(file io.WriterAt, data []byte, offset int64) error {
	return m.writeChunks(file, data, offset, func(n int) error {
		m.limiter.ReserveN(time.Now(), n)
		return nil
	})
}

func (m *meter) writeChunks(file io.WriterAt, data []byte, offset int64, allow func(int) error) error {
	for len(data) > 0 {
		chunk := data[:min(len(data), m.limiter.Burst())]
		if err := allow(len(chunk)); err != nil {
			return err
		}
		n, err := file.WriteAt(chunk, offset)
		m.written.Add(uint64(n))
		if err != nil {
			return err
		}
		data, offset = data[n:], offset+int64(n)
	}
	return nil
}
