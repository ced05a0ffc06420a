package trace

// history remembers what earlier lines said of each object, for the lines that
// say less: a 304 has no size, and a hit has no time at the origin. Rotated
// files share one.
type history struct {
	sizes   map[uint64]int64
	details map[uint64]Detail
	// sizesAll lets a 304 of an unknown object pass, for a look at a file's first time.
	sizesAll bool
}

func newHistory() *history {
	return &history{sizes: map[uint64]int64{}, details: map[uint64]Detail{}}
}

func (h *history) size(id uint64) (size int64, known bool) {
	size, known = h.sizes[id]
	return size, known || h.sizesAll
}

// complete fills in what a line's detail lacks, and remembers the result.
func (h *history) complete(id uint64, d Detail) Detail {
	last, known := h.details[id]
	if !known {
		last = noDetail
	}
	d = d.or(last)
	if d != last {
		h.details[id] = d
	}
	return d
}
