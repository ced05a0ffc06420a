package sim

// recorder counts hits and misses into windows.
type recorder struct {
	// largest is the size of the largest cacheable object.
	largest    int64
	warmupLeft int64
	window     int64
	maxWindows int
	windows    []Tally
}

func (r *recorder) record(batch Batch, outcomes []Outcome) {
	start := int(min(r.warmupLeft, int64(len(batch.Requests))))
	r.warmupLeft -= int64(start)
	for start < len(batch.Requests) {
		current := r.openWindow()
		end := start + int(min(r.window-current.All.Requests, int64(len(batch.Requests)-start)))
		current.Add(tally(batch.slice(start, end), outcomes[start:end], r.largest))
		start = end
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

func tally(batch Batch, outcomes []Outcome, largest int64) Tally {
	var fitting, oversized Counts
	for i, r := range batch.Requests {
		counts := &fitting
		if r.Size > largest {
			counts = &oversized
		}
		// Arithmetic, because a branch on hits would be mispredicted.
		var missed int64
		if outcomes[i] != Hit {
			missed = 1
		}
		counts.Requests++
		counts.Misses += missed
		counts.Bytes += r.Size
		counts.MissedBytes += r.Size * missed
		if i < len(batch.spared) {
			counts.MissedBytes -= batch.spared[i] * missed
		}
		if outcomes[i] == Expired {
			counts.Expired++
			counts.ExpiredBytes += r.Size
		}
		if took := batch.detail(i).OriginTime; took > 0 {
			counts.Seconds += took.Seconds()
			counts.MissedSeconds += took.Seconds() * float64(missed)
		}
	}
	all := fitting
	all.Add(oversized)
	return Tally{All: all, Cacheable: fitting}
}
