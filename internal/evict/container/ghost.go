package container

// Ghost remembers the keys of evicted objects in order of eviction, and is
// charged their sizes.
type Ghost struct {
	table Table[struct{}]
	queue List
}

// NewGhost returns an empty ghost list.
func NewGhost() Ghost { return Ghost{table: NewTable[struct{}]()} }

// Bytes returns the sum of the remembered sizes.
func (g *Ghost) Bytes() int64 { return g.queue.bytes }

// Add remembers a key that is not in the list, forgetting the oldest to stay
// within limit bytes. An object larger than the limit changes nothing.
func (g *Ghost) Add(key uint64, size, limit int64) { g.AddNote(key, size, limit, 0) }

// AddNote is Add, and keeps a number for TakeNote.
func (g *Ghost) AddNote(key uint64, size, limit int64, note uint64) {
	if size <= limit {
		g.Trim(limit - size)
		id := g.table.Insert(key, size)
		// The queue has the order, so the time of the last touch is free to use.
		g.table.At(id).Last = note
		g.table.Push(&g.queue, id)
	}
}

// Remove forgets key and reports whether it was remembered.
func (g *Ghost) Remove(key uint64) bool {
	_, remembered := g.TakeNote(key)
	return remembered
}

// TakeNote is Remove, and returns the number kept by AddNote.
func (g *Ghost) TakeNote(key uint64) (note uint64, remembered bool) {
	id := g.table.Find(key)
	if id == None {
		return 0, false
	}
	note = g.table.At(id).Last
	g.table.Drop(&g.queue, id)
	return note, true
}

// Oldest returns the oldest key of a list that is not empty.
func (g *Ghost) Oldest() uint64 { return g.table.At(g.queue.oldest).Key }

// DropOldest forgets the oldest key, if there is one.
func (g *Ghost) DropOldest() {
	if !g.queue.Empty() {
		g.table.Drop(&g.queue, g.queue.oldest)
	}
}

// Trim forgets the oldest keys until at most limit bytes are remembered.
func (g *Ghost) Trim(limit int64) {
	for g.queue.bytes > max(limit, 0) {
		g.table.Drop(&g.queue, g.queue.oldest)
	}
}
