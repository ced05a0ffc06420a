package proxy

import (
	"io"

	"github.com/scion-cache/scion-proxy/internal/cache/snapshot"
)

// SaveSnapshot streams the cache, with its ages, tags and order, and returns
// the number of entries. The snapshot knows nothing of later purges: save it
// once serving has stopped, and load it only once. It holds whatever the cache
// does, so keep it private.
func (p *Proxy) SaveSnapshot(w io.Writer) (int, error) { return snapshot.Write(w, p.store.Store) }

// LoadSnapshot adds a snapshot's entries, and returns their number. It leaves
// out those whose origin or key rule is gone, and, if they do not all fit,
// those the policy values least. After an error it has added none.
func (p *Proxy) LoadSnapshot(r io.Reader) (int, error) {
	p.changing.Lock()
	defer p.changing.Unlock()
	s := p.settings.Load()
	return snapshot.Read(r, p.store.Store, snapshot.Filter{Meanings: s.meanings, ObjectSize: s.store.ObjectSize})
}
