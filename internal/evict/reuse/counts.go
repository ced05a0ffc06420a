package reuse

// Counts remembers how often recently evicted objects had been requested.
// Its time is counted in calls to Put.
type Counts struct {
	table
	now uint32
}

// NewCounts returns an empty table that grows to at most bytes.
func NewCounts(bytes int64) Counts { return Counts{table: newTable(bytes)} }

// Put remembers the count of a key that is not in the table, and makes room
// for the latest span keys if memory allows.
func (c *Counts) Put(key uint64, count uint8, span int) {
	c.now++
	tag := tagOf(key)
	s := c.setOf(tag)
	c.store(s, s.stalest(c.now), tag, Record{Last: c.now, Count: count})
	if c.crowded(min(c.keys, span*2/3)) {
		c.resize(c.doubled(), c.now)
	}
}

// Take forgets key, and returns its count if it was among the latest span
// keys put. Otherwise it returns zero.
func (c *Counts) Take(key uint64, span int) uint8 {
	tag := tagOf(key)
	s := c.setOf(tag)
	way, found := s.find(tag)
	if !found {
		return 0
	}
	r := s.record(way)
	c.erase(s, way)
	if int64(c.now-r.Last) >= int64(span) {
		return 0
	}
	return r.Count
}

// HeapBytes returns the memory in use.
func (c *Counts) HeapBytes() int64 { return c.heapBytes() }
