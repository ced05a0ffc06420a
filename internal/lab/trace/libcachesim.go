package trace

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// The lcs format has a header that begins with a magic number and the version.
const (
	lcsMagic  = "\xf0\xde\xbc\x9a\x78\x56\x34\x12"
	lcsHeader = 8192
)

// lcsSizes holds the length of a record by version. Versions 1 and 2 begin as
// oracleGeneral does. Later ones have a wider size and a lifetime.
var lcsSizes = map[uint64]int{1: 24, 2: 28, 3: 36, 4: 40, 5: 44, 6: 52, 7: 68, 8: 100}

// lcsFormat returns nil for a file that is not lcs.
func lcsFormat(head []byte) (*recordFormat, error) {
	if !bytes.HasPrefix(head, []byte(lcsMagic)) || len(head) < 16 {
		return nil, nil
	}
	version := le.Uint64(head[8:])
	f := &recordFormat{name: LCS, header: lcsHeader, size: lcsSizes[version]}
	switch {
	case f.size == 0:
		return nil, fmt.Errorf("the file is in version %d of the lcs format, and only 1 to 8 are known", version)
	case version <= 2:
		f.decode = eachRecord(f.size, oracleRequest)
	default:
		f.decode = eachRecord(f.size, func(record []byte) Request {
			return Request{Time: int64(le.Uint32(record)), ID: le.Uint64(record[4:]), Size: int64(le.Uint64(record[12:]))}
		})
		f.lifetime = func(record []byte) time.Duration { return time.Duration(le.Uint32(record[24:])) * time.Second }
	}
	return f, nil
}

// vscsiLayouts give the place of each field in the two versions of VMware's
// traces of disks, which have no header.
var vscsiLayouts = []struct {
	version                              byte
	size, command, length, block, micros int
}{
	{version: 1, size: 32, command: 12, length: 4, block: 16, micros: 24},
	{version: 2, size: 40, command: 0, length: 8, block: 16, micros: 24},
}

// vscsiFormat returns nil unless every record has a one-byte command and then
// its version. Asked for by name, one record will do.
func vscsiFormat(head []byte, named bool) *recordFormat {
	for _, v := range vscsiLayouts {
		records := slices.Collect(slices.Chunk(head[:len(head)/v.size*v.size], v.size))
		enough := len(records) >= 3 || (len(records) > 0 && (named || len(head)%v.size == 0))
		if !enough || slices.ContainsFunc(records, func(record []byte) bool { return record[v.command+1] != 0 || record[v.command+3] != v.version }) {
			continue
		}
		return &recordFormat{name: VSCSI, size: v.size, decode: eachRecord(v.size, func(record []byte) Request {
			return Request{Time: int64(le.Uint64(record[v.micros:]) / 1e6), ID: le.Uint64(record[v.block:]), Size: int64(le.Uint32(record[v.length:]))}
		})}
	}
	return nil
}

func eachRecord(size int, decode func(record []byte) Request) func([]Request, []byte) {
	return func(batch []Request, data []byte) {
		for i := range batch {
			batch[i] = decode(data[i*size:][:size])
		}
	}
}
