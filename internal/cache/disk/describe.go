package disk

import (
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// Describe returns one of Heads as a request would find it, with its renewal,
// and the length of its body. The entry is nil if it cannot be read now.
func (t *Tier) Describe(head format.Record) (e *store.Entry, length int64) {
	if head.Facts.IsSliced() {
		// Its body is only its layout, and is needed.
		e = t.reader.load(head.ID, func(*Found) {})
		if e == nil || e.Key() != head.Key {
			return nil, 0
		}
		return e, e.Length()
	}
	length = head.BodySize()
	if renewals := t.reader.heads([]uint64{catalog.RenewalOf(head.ID)}); len(renewals) == 1 && renewals[0].Renews == head.Stored {
		head = renewals[0]
	}
	e = store.NewEntry(head.Key, head.Description, store.Body{})
	if head.ExpiredAt != 0 {
		e.Expire(time.Unix(0, head.ExpiredAt))
	}
	return e, length
}
