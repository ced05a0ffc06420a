package container

// Pool is a set of nodes to draw random samples from. The zero value is empty.
type Pool struct {
	ids []ID
	// position is indexed by ID.
	position []uint32
}

// Len returns the number of nodes.
func (p *Pool) Len() int { return len(p.ids) }

// Add puts in a node that is not in the pool.
func (p *Pool) Add(id ID) {
	if int(id) >= len(p.position) {
		p.position = extend(p.position, id)
	}
	p.position[id] = uint32(len(p.ids))
	p.ids = append(p.ids, id)
}

// Remove takes a node out of the pool.
func (p *Pool) Remove(id ID) {
	last := len(p.ids) - 1
	moved, i := p.ids[last], p.position[id]
	p.ids[i], p.position[moved] = moved, i
	p.ids = p.ids[:last]
}

// Pick turns 32 random bits into a node of a pool that is not empty.
func (p *Pool) Pick(random uint32) ID {
	return p.ids[uint64(random)*uint64(len(p.ids))>>32]
}
