package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
)

// recordSize is the length of an oracleGeneral record: a uint32 time, a uint64
// id, a uint32 size and the int64 index of the next request, little-endian.
// The spool's records have the same length.
const recordSize = 24

func decodeOracle(batch []Request, data []byte) {
	for i := range batch {
		record := data[i*recordSize:][:recordSize]
		batch[i] = Request{
			Time: int64(binary.LittleEndian.Uint32(record)),
			ID:   binary.LittleEndian.Uint64(record[4:]),
			Size: int64(binary.LittleEndian.Uint32(record[12:])),
		}
	}
}

// recordBatches reads r once, as records of a fixed length.
func recordBatches(r io.Reader, decode func([]Request, []byte)) iter.Seq2[[]Request, error] {
	return func(yield func([]Request, error) bool) {
		data := make([]byte, BatchSize*recordSize)
		batch := make([]Request, BatchSize)
		for read := int64(0); ; {
			n, err := io.ReadFull(r, data)
			read += int64(n)
			if whole := batch[:n/recordSize]; len(whole) > 0 {
				decode(whole, data)
				if !yield(whole, nil) {
					return
				}
			}
			switch {
			case err == nil:
				continue
			case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
				yield(nil, fmt.Errorf("record %d: %w", read/recordSize+1, err))
			case read%recordSize != 0:
				yield(nil, truncatedRecord(read))
			}
			return
		}
	}
}

func truncatedRecord(length int64) error {
	return fmt.Errorf("record %d: the file is truncated: this oracleGeneral record has only %d of its %d bytes",
		length/recordSize+1, length%recordSize, recordSize)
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
		time, id := binary.LittleEndian.Uint32(record), binary.LittleEndian.Uint64(record[4:])
		if next := int64(binary.LittleEndian.Uint64(record[16:])); next == math.MaxInt64 || (next >= -2 && next < 1<<36) {
			linked++
		}
		if time >= previous {
			ordered++
		}
		if binary.LittleEndian.Uint32(record[12:]) < 1<<28 {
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
