package fetch

import (
	"slices"
	"sync"
)

// runTable holds the runs under way, by the prefix of their slices' keys.
type runTable struct {
	mu   sync.Mutex
	runs map[string][]*run
}

// list returns an object's runs. The result never changes.
func (t *runTable) list(o *slicedObject) []*run {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.runs[o.prefix]
}

// add enters a run. It reports false if another has entered since the caller
// saw the list, because that one may bring the same slice.
func (t *runTable) add(r *run, seen []*run) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.runs[r.object.prefix]
	if len(current) > 0 && !slices.Contains(seen, current[len(current)-1]) {
		return false
	}
	t.runs[r.object.prefix] = append(slices.Clip(current), r)
	return true
}

// put enters a run whose response is already on its way.
func (t *runTable) put(r *run) {
	for !t.add(r, t.list(r.object)) {
	}
}

func (t *runTable) remove(r *run) {
	t.mu.Lock()
	defer t.mu.Unlock()
	rest := slices.DeleteFunc(slices.Clone(t.runs[r.object.prefix]), func(other *run) bool { return other == r })
	if len(rest) == 0 {
		delete(t.runs, r.object.prefix)
	} else {
		t.runs[r.object.prefix] = rest
	}
}
