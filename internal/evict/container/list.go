package container

// List orders some of a table's nodes from old to new. A node is in one list
// at most. The zero value is empty.
type List struct {
	oldest, newest ID
	bytes          int64
}

// Oldest returns the node at the old end, or None.
func (l *List) Oldest() ID { return l.oldest }

// Newest returns the node at the new end, or None.
func (l *List) Newest() ID { return l.newest }

// Empty reports whether the list has no nodes.
func (l *List) Empty() bool { return l.oldest == None }

// Bytes returns the sum of the sizes of the list's nodes.
func (l *List) Bytes() int64 { return l.bytes }

// Newer returns the node's neighbour toward the new end of its list, or None.
func (n *Node[T]) Newer() ID { return n.newer }

// Push puts a node that is in no list at the new end of l.
func (t *Table[T]) Push(l *List, id ID) {
	n := &t.nodes[id]
	n.older, n.newer = l.newest, None
	if l.newest == None {
		l.oldest = id
	} else {
		t.nodes[l.newest].newer = id
	}
	l.newest = id
	l.bytes += n.Size
}

// Unlink takes a node out of l and leaves it in the table.
func (t *Table[T]) Unlink(l *List, id ID) {
	n := &t.nodes[id]
	if n.older == None {
		l.oldest = n.newer
	} else {
		t.nodes[n.older].newer = n.newer
	}
	if n.newer == None {
		l.newest = n.older
	} else {
		t.nodes[n.newer].older = n.older
	}
	l.bytes -= n.Size
}

// Move takes a node from one list to the new end of another, or of the same.
func (t *Table[T]) Move(from, to *List, id ID) {
	t.Unlink(from, id)
	t.Push(to, id)
}

// Drop takes a node out of l and of the table, and returns its key.
func (t *Table[T]) Drop(l *List, id ID) uint64 {
	t.Unlink(l, id)
	return t.Delete(id)
}
