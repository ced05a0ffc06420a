package store

const (
	// expiryCost is charged to an entry for its place in the queue.
	expiryCost = 24
	// reclaimBatch bounds the work of one background round.
	reclaimBatch = 4096
)

// expiryQueue is a heap of the entries that will become useless, soonest first.
type expiryQueue []expiry

type expiry struct {
	at    int64
	entry *Entry
}

func (q expiryQueue) swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].entry.expiryIndex, q[j].entry.expiryIndex = int32(i+1), int32(j+1)
}

// fix moves the element at i to its place. container/heap would box every
// element that is added.
func (q expiryQueue) fix(i int) {
	for ; i > 0 && q[i].at < q[(i-1)/2].at; i = (i - 1) / 2 {
		q.swap(i, (i-1)/2)
	}
	for child := 2*i + 1; child < len(q); i, child = child, 2*child+1 {
		if child+1 < len(q) && q[child+1].at < q[child].at {
			child++
		}
		if q[i].at <= q[child].at {
			return
		}
		q.swap(i, child)
	}
}

// dueAt is when e becomes useless, or 0 if it is not in the queue.
func (q expiryQueue) dueAt(e *Entry) int64 {
	if e.expiryIndex == 0 {
		return 0
	}
	return q[e.expiryIndex-1].at
}

func (q *expiryQueue) add(e *Entry, at int64) {
	*q = append(*q, expiry{at, e})
	e.expiryIndex = int32(len(*q))
	q.fix(len(*q) - 1)
}

func (q *expiryQueue) remove(e *Entry) {
	i, last := int(e.expiryIndex)-1, len(*q)-1
	if i < 0 {
		return
	}
	q.swap(i, last)
	(*q)[last], e.expiryIndex = expiry{}, 0
	*q = (*q)[:last]
	if i < last {
		q.fix(i)
	}
}

// reclaimOne removes an entry that has become useless, if there is one.
func (s *Store) reclaimOne() bool {
	if len(s.expiries) == 0 || s.limits.Load().KeepExpired || s.expiries[0].at > s.now().UnixNano() {
		return false
	}
	s.remove(s.expiries[0].entry)
	s.counts.Expired++
	return true
}

func (s *Store) reclaimSome() {
	for range reclaimBatch {
		if !s.reclaimOne() {
			return
		}
	}
}

// reclaimFor lets useless entries go until charge fits without an eviction.
func (s *Store) reclaimFor(charge int64) {
	for s.policy.Used()+charge > s.capacity {
		if !s.reclaimOne() {
			return
		}
	}
}
