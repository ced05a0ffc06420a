package trace

import (
	"math"
	"slices"
)

// recordSize is the length of an oracleGeneral record: a uint32 time, a uint64
// id, a uint32 size and the int64 index of the object's next request, little-endian.
// That index counts from 1, and is -1 if there is no such request.
const recordSize = 24

var oracleFormat = &recordFormat{name: OracleGeneral, size: recordSize, decode: decodeOracle}

// decodeOracle has a loop of its own, in which the decoding is inlined.
func decodeOracle(batch []Request, data []byte) {
	for i := range batch {
		batch[i] = oracleRequest(data[i*recordSize:][:recordSize])
	}
}

func oracleRequest(record []byte) Request {
	return Request{Time: int64(le.Uint32(record)), ID: le.Uint64(record[4:]), Size: int64(le.Uint32(record[12:]))}
}

// likeness is how much data looks like oracleGeneral, which has no header.
type likeness int

const (
	unlike likeness = iota
	// plausible data has one field that is sane in most records. People cut
	// and join these files, so no particular field has to be.
	plausible
	// certain data has a sane next-request field in every record, and more.
	// It outweighs a first time that happens to spell a magic number.
	certain
)

func oracleLikeness(head []byte) likeness {
	records := len(head) / recordSize
	var linked, ordered, modest, numbered int
	var previous uint32
	seen := make(map[uint64]bool, records)
	for record := range slices.Chunk(head[:records*recordSize], recordSize) {
		time, id := le.Uint32(record), le.Uint64(record[4:])
		if next := int64(le.Uint64(record[16:])); next == math.MaxInt64 || (next >= -2 && next < 1<<36) {
			linked++
		}
		if time >= previous {
			ordered++
		}
		if le.Uint32(record[12:]) < 1<<28 {
			modest++
		}
		if seen[id] || id < 1<<40 {
			numbered++
		}
		previous, seen[id] = time, true
	}
	most := func(count int) bool { return records > 0 && count*5 >= records*4 }
	// A few records are in order by chance.
	others := most(modest) || most(numbered) || (records >= 16 && most(ordered))
	switch {
	case others && linked == records:
		return certain
	case others || most(linked):
		return plausible
	}
	return unlike
}
