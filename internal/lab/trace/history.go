package trace

// history remembers what earlier lines said of each object, for the lines that
// say less: a 304 has no size, and a hit has no time at the origin. Rotated
// files share one.
type history struct {
	// sizes serves until a line has a detail, and objects from then on: a log
	// without details takes half the memory, and any log one look-up a line.
	sizes   map[uint64]int64
	objects map[uint64]object
	// volume is the first one named, whose blocks keep their numbers as ids.
	volume string
	// sizesAll lets a 304 of an unknown object pass, for a look at a file's first time.
	sizesAll bool
}

type object struct {
	size   int64
	detail Detail
}

func newHistory() *history { return &history{sizes: map[uint64]int64{}} }

func (h *history) size(id uint64) (size int64, known bool) {
	if h.objects == nil {
		size, known = h.sizes[id]
		return size, known || h.sizesAll
	}
	last, known := h.objects[id]
	return last.size, known || h.sizesAll
}

// record returns a request's detail with its gaps filled in. A trace without
// statuses has no 304s, and passes false for keepSize.
func (h *history) record(r Request, d Detail, keepSize bool) Detail {
	if h.objects == nil && d == noDetail {
		if keepSize {
			h.sizes[r.ID] = r.Size
		}
		return d
	}
	if h.objects == nil {
		h.objects = make(map[uint64]object, len(h.sizes))
		for id, size := range h.sizes {
			h.objects[id] = object{size, noDetail}
		}
		h.sizes = nil
	}
	last, known := h.objects[r.ID]
	if known {
		d = d.or(last.detail)
	}
	if now := (object{r.Size, d}); now != last || !known {
		h.objects[r.ID] = now
	}
	return d
}
