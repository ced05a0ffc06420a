package h2

import (
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// headerBlock is a request's head or trailer, decoded.
type headerBlock struct {
	id         uint32
	endsStream bool

	method, scheme, authority, path string
	// pseudo has a bit for each of these four that was sent.
	pseudo uint8
	// fields have their names in the spelling of HTTP/1.1, as net/http would give them.
	fields fields.List
	// needsCare says that a field is among them that cannot just be passed on.
	needsCare bool
	// size and count are what the limits apply to.
	size, count int
	// oversized says that fields were left out.
	oversized, malformed bool
}

// blockDecoder decodes header blocks, each as its frames come. Framer could do
// that, but it allocates for each block and does not count the frames.
type blockDecoder struct {
	hpack *hpack.Decoder
	limit int
	block headerBlock
	// bytes and frames count what has come of the block.
	bytes, frames int
}

func (d *blockDecoder) init(limit int) {
	d.limit = limit
	d.hpack = hpack.NewDecoder(tableSize, d.add)
	d.hpack.SetMaxStringLength(d.maxBytes())
}

// maxBytes leaves room to answer a head that is too large with a 431.
func (d *blockDecoder) maxBytes() int  { return 2*d.limit + frameSize }
func (d *blockDecoder) maxFrames() int { return 32 + d.maxBytes()/(4<<10) }

// begin starts a block, whose fields are appended to list.
func (d *blockDecoder) begin(f *http2.HeadersFrame, list fields.List) {
	d.block = headerBlock{id: f.StreamID, endsStream: f.StreamEnded(), fields: list}
	d.block.malformed = f.HasPriority() && f.Priority.StreamDep == f.StreamID
	d.bytes, d.frames = 0, 0
	d.hpack.SetEmitEnabled(true)
}

func (d *blockDecoder) write(fragment []byte, isLast bool) error {
	d.bytes += len(fragment)
	d.frames++
	if d.bytes > d.maxBytes() || d.frames > d.maxFrames() {
		return http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
	}
	_, err := d.hpack.Write(fragment)
	if err == nil && isLast {
		err = d.hpack.Close()
	}
	if err != nil {
		return http2.ConnectionError(http2.ErrCodeCompression)
	}
	return nil
}

func (d *blockDecoder) add(f hpack.HeaderField) {
	b := &d.block
	b.size += len(f.Name) + len(f.Value) + fieldOverhead
	if f.Name == "trailer" {
		names := strings.Count(f.Value, ",")
		b.count += names
		b.size += names * fieldOverhead
	}
	b.oversized = b.size > d.limit || b.count >= maxFields
	if f.IsPseudo() {
		b.addPseudo(f)
	} else if !b.oversized {
		b.addRegular(f)
	}
	// The rest is still decoded, since it may change the table.
	if b.malformed || b.oversized && !f.IsPseudo() {
		d.hpack.SetEmitEnabled(false)
	}
}

func (b *headerBlock) addPseudo(f hpack.HeaderField) {
	var bit uint8
	switch f.Name {
	case ":method":
		bit, b.method = 1, f.Value
	case ":scheme":
		bit, b.scheme = 2, f.Value
	case ":authority":
		bit, b.authority = 4, f.Value
	case ":path":
		bit, b.path = 8, f.Value
	}
	if bit == 0 || b.pseudo&bit != 0 || b.count > 0 {
		b.malformed = true
	}
	b.pseudo |= bit
}

func (b *headerBlock) addRegular(f hpack.HeaderField) {
	b.count++
	name, isPlain := plainNames[f.Name]
	if !isPlain {
		if !httpguts.ValidHeaderFieldName(f.Name) || strings.ToLower(f.Name) != f.Name {
			b.malformed = true
		}
		name = http.CanonicalHeaderKey(f.Name)
		b.needsCare = true
	}
	if fields.HasControl(f.Value) && !httpguts.ValidHeaderFieldValue(f.Value) {
		b.malformed = true
	}
	// An origin that speaks HTTP/1.1 would not see blanks around a value, so the cache must not either.
	value := trimBlanks(f.Value)
	if len(value) != len(f.Value) && fields.OneOf(name, "Host", "Te", "Content-Length") {
		b.malformed = true
	}
	b.fields.Add(name, value)
}

func trimBlanks(value string) string {
	if value == "" || value[0] > ' ' && value[len(value)-1] > ' ' {
		return value
	}
	return strings.Trim(value, " \t")
}

// plainNames spells the names that browsers send and that say nothing about a
// message's framing. They need neither a check nor an allocation.
var plainNames = func() map[string]string {
	names := make(map[string]string)
	for name := range strings.FieldsSeq(`accept accept-encoding accept-language authorization cache-control content-type
		cookie dnt if-modified-since if-none-match if-range origin pragma priority range referer sec-ch-ua
		sec-ch-ua-mobile sec-ch-ua-platform sec-fetch-dest sec-fetch-mode sec-fetch-site sec-fetch-storage-access
		sec-fetch-user sec-gpc sec-purpose upgrade-insecure-requests user-agent x-forwarded-for x-forwarded-proto`) {
		names[name] = http.CanonicalHeaderKey(name)
	}
	return names
}()
