// Package format encodes and checks what the disk tier writes. All numbers are
// little-endian.
//
// A segment is a start, records, and, once it is closed, a summary:
//
//	start    "SCIONSEG", version
//	record   header, key, variant, head, body
//	summary  an entry for each record, their count, a sum
//
// The journal is a start and frames, and the file of standings is frames alone:
//
//	start    "SCIONJNL", version, secret, checksum, and two committed lengths
//	frame    length, checksum, items
//
// Bodies and frames carry a CRC-32C. Headers and summaries carry a sum keyed
// with the folder's secret and their own place, so neither a body that imitates
// one nor the remains of an older file can pass for one.
package format

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"unsafe"

	"github.com/dchest/siphash"
)

// Version is that of all the files.
const Version = 1

// ErrDamaged means that bytes are not as they were written.
var ErrDamaged = errors.New("the data is damaged")

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Checksum continues the checksum of a body, which starts at 0.
func Checksum(sum uint32, data []byte) uint32 { return crc32.Update(sum, castagnoli, data) }

// Secret keys a folder's hashes.
type Secret [2]uint64

// Hash is the same in every process that has the secret, and cannot be
// predicted without it.
func (s Secret) Hash(text string) uint64 {
	return siphash.Hash(s[0], s[1], unsafe.Slice(unsafe.StringData(text), len(text)))
}

func (s Secret) sum(at Place, data []byte) uint64 {
	return siphash.Hash(^s[0], s[1]^(uint64(at.Segment)<<32|uint64(at.Offset)), data)
}

// Place is where a record starts. No segment has the number 0.
type Place struct{ Segment, Offset uint32 }

// Stamp orders everything that happens in a folder, across restarts.
type Stamp uint64

// decoder reads numbers and texts. Past the end it returns zeros and sets short.
type decoder struct {
	rest  []byte
	short bool
}

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.rest, d.short = nil, true
		return make([]byte, min(n, 8))
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) u8() uint8   { return d.take(1)[0] }
func (d *decoder) u16() uint16 { return order.Uint16(d.take(2)) }
func (d *decoder) u32() uint32 { return order.Uint32(d.take(4)) }
func (d *decoder) u64() uint64 { return order.Uint64(d.take(8)) }
func (d *decoder) i64() int64  { return int64(d.u64()) }

func (d *decoder) text() string { return string(d.take(int(d.u32()))) }

func (d *decoder) texts() []string {
	var texts []string
	for n := d.u32(); n > 0 && !d.short; n-- {
		texts = append(texts, d.text())
	}
	return texts
}

func appendText(dst []byte, text string) []byte {
	return append(order.AppendUint32(dst, uint32(len(text))), text...)
}

func appendTexts(dst []byte, texts []string) []byte {
	dst = order.AppendUint32(dst, uint32(len(texts)))
	for _, text := range texts {
		dst = appendText(dst, text)
	}
	return dst
}
