package serve

import (
	"io"

	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// maxKept is the largest body that is left to a transport.Keeper. Its bytes are
// logged as sent from then on, as are those in a socket's buffer.
const maxKept = 1 << 20

// keptBody is a stored body with a pin of its own, which outlasts the exchange.
type keptBody storedBody

func keep(b *storedBody) *keptBody {
	b.storage.Pin(b.body)
	return new(keptBody(*b))
}

func (b *keptBody) WriteRange(w io.Writer, start, end int64) error {
	return b.body.WriteRange(w, start, end)
}
func (b *keptBody) Release() { b.storage.Unpin(b.body) }

// keeperOf returns the sink if the response's body can be left to it, and otherwise nil.
func keeperOf(sink transport.Sink, r *response, client *request) transport.Keeper {
	keeper, _ := sink.(transport.Keeper)
	if keeper == nil || r.body != &r.stored || r.size > maxKept || r.stored.body.IsStreamed() || len(client.ranges()) > 1 {
		return nil
	}
	return keeper
}
