package store

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestWriteRangeFindsEveryOffset(t *testing.T) {
	content := make([]byte, 6*maxPiece)
	for i := range content {
		content[i] = byte(i + i>>8 + i>>16)
	}
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(0, len(content)).Draw(t, "size")
		body, _ := ReadBody(bytes.NewReader(content), int64(size))
		if rapid.Bool().Draw(t, "of unknown length") {
			var pieces [][]byte
			for at := 0; at < size; {
				next := at + pieceSize(int64(max(at, page)))
				pieces = append(pieces, content[at:min(next, size)])
				at = next
			}
			body = assemble(pieces, nil)
		}
		start := rapid.IntRange(0, size).Draw(t, "start")
		end := rapid.IntRange(start, size+1).Draw(t, "end")
		var got bytes.Buffer
		if err := body.WriteRange(&got, int64(start), int64(end)); err != nil || !bytes.Equal(got.Bytes(), content[start:min(end, size)]) {
			t.Fatalf("got %d other bytes, and %v", got.Len(), err)
		}
	})
}
