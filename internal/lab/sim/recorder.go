package sim

import "github.com/scion-cache/scion-proxy/internal/lab/trace"

// recorder counts hits and misses into windows.
type recorder struct {
	// largest is the size of the largest cacheable object.
	largest    int64
	warmupLeft int64
	window     int64
	maxWindows int
	windows    []Tally
}

func (r *recorder) record(batch []trace.Request, hits []bool) {
	skipped := min(r.warmupLeft, int64(len(batch)))
	r.warmupLeft -= skipped
	batch, hits = batch[skipped:], hits[skipped:]
	for len(batch) > 0 {
		current := r.openWindow()
		n := min(r.window-current.All.Requests, int64(len(batch)))
		current.Add(tally(batch[:n], hits[:n], r.largest))
		batch, hits = batch[n:], hits[n:]
	}
}

// openWindow returns the last window, after starting one if that is full.
func (r *recorder) openWindow() *Tally {
	for len(r.windows) == 0 || r.windows[len(r.windows)-1].All.Requests == r.window {
		if r.maxWindows > 0 && len(r.windows) >= r.maxWindows {
			r.mergePairs()
		} else {
			r.windows = append(r.windows, Tally{})
		}
	}
	return &r.windows[len(r.windows)-1]
}

func (r *recorder) mergePairs() {
	for i, window := range r.windows {
		if i%2 == 0 {
			r.windows[i/2] = window
		} else {
			r.windows[i/2].Add(window)
		}
	}
	r.windows = r.windows[:(len(r.windows)+1)/2]
	r.window *= 2
}

func tally(batch []trace.Request, hits []bool, largest int64) Tally {
	all := Counts{Requests: int64(len(batch))}
	var oversized Counts
	hits = hits[:len(batch)]
	for i := range batch {
		// Arithmetic, because a branch on hits would be mispredicted.
		var missed int64
		if !hits[i] {
			missed = 1
		}
		size := batch[i].Size
		all.Misses += missed
		all.Bytes += size
		all.MissedBytes += size * missed
		if size > largest {
			oversized.Add(Counts{1, missed, size, size * missed})
		}
	}
	return Tally{All: all, Cacheable: Counts{
		Requests:    all.Requests - oversized.Requests,
		Misses:      all.Misses - oversized.Misses,
		Bytes:       all.Bytes - oversized.Bytes,
		MissedBytes: all.MissedBytes - oversized.MissedBytes,
	}}
}
