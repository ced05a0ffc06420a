package h2

import (
	"encoding/binary"
	"iter"
	"net/http"
	"strconv"
	"unsafe"

	"golang.org/x/net/http2/hpack"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Responses are encoded without HPACK's dynamic table (RFC 7541 §6.2.2). That
// costs a connection no memory, lets a block be made outside its mutex, and
// keeps one field's size from telling of another's content.

const (
	// emptyTable sets the dynamic table's size to zero.
	emptyTable = 0x20
	// statusOK is the whole of ":status: 200", and statusName the index of its name.
	statusOK   = 0x88
	statusName = 8
	// huffmanFrom is the length from which a value is worth the time to compress it.
	huffmanFrom = 48
)

// staticNames gives the index of each name in the static table (RFC 7541 Appendix A).
var staticNames = func() map[string]int {
	const firstRegular, last = 15, 61
	names := make(map[string]int)
	for index := firstRegular; index <= last; index++ {
		entry, _ := hpack.NewDecoder(0, nil).DecodeFull([]byte{0x80 | byte(index)})
		names[entry[0].Name] = index
		names[http.CanonicalHeaderKey(entry[0].Name)] = index
	}
	return names
}()

func appendHead(block []byte, head transport.Head) []byte {
	added := fields.Block(unsafe.String(unsafe.SliceData(head.Added), len(head.Added)))
	block = appendStatus(block, head.Status)
	for name, value := range head.Fields.All() {
		block = appendField(block, name, value)
	}
	for name, value := range added.All() {
		block = appendField(block, name, value)
	}
	if head.Length >= 0 {
		var digits [20]byte
		block = appendField(block, "Content-Length", string(strconv.AppendInt(digits[:0], head.Length, 10)))
	}
	return block
}

func appendStatus(block []byte, status int) []byte {
	if status == http.StatusOK {
		return append(block, statusOK)
	}
	return appendValue(append(block, statusName), strconv.Itoa(status))
}

func appendFields(block []byte, lines iter.Seq2[string, string]) []byte {
	for name, value := range lines {
		block = appendField(block, name, value)
	}
	return block
}

func appendField(block []byte, name, value string) []byte {
	if isConnectionField(name) {
		return block
	}
	index := staticNames[name]
	block = appendInteger(block, 0, 4, index)
	if index == 0 {
		block = appendInteger(block, 0, 7, len(name))
		for _, c := range []byte(name) {
			if 'A' <= c && c <= 'Z' {
				c += 'a' - 'A'
			}
			block = append(block, c)
		}
	}
	return appendValue(block, value)
}

func appendValue(block []byte, value string) []byte {
	if len(value) >= huffmanFrom {
		if length := int(hpack.HuffmanEncodeLength(value)); length < len(value) {
			return hpack.AppendHuffmanString(appendInteger(block, 0x80, 7, length), value)
		}
	}
	return append(appendInteger(block, 0, 7, len(value)), value...)
}

// appendInteger begins in the low bits of a byte that also holds flags (RFC 7541 §5.1).
func appendInteger(block []byte, flags byte, bits, n int) []byte {
	full := 1<<bits - 1
	if n < full {
		return append(block, flags|byte(n))
	}
	return binary.AppendUvarint(append(block, flags|byte(full)), uint64(n-full))
}
