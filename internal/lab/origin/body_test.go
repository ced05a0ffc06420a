package origin

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/scion-cache/scion-proxy/internal/testkit/testenv/seeded"
)

func contentOf(id string, size int64) []byte {
	var content bytes.Buffer
	_, _ = NewBody(id, size).WriteTo(&content)
	return content.Bytes()
}

func TestEveryWayToReadABodyAgrees(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.Int64Range(1, 3*blockSize).Draw(t, "size")
		from := rapid.Int64Range(0, size-1).Draw(t, "from")
		to := rapid.Int64Range(from+1, size).Draw(t, "to")
		body, content := NewBody("a", size), contentOf("a", size)
		if int64(len(content)) != size {
			t.Fatalf("wrote %d bytes", len(content))
		}
		part := make([]byte, to-from)
		if _, err := body.ReadAt(part, from); err != nil || !bytes.Equal(part, content[from:to]) {
			t.Fatalf("ReadAt differs from WriteTo (error %v)", err)
		}
		if !body.Matches(part, from) {
			t.Fatal("the body does not match itself")
		}
		part[rapid.IntRange(0, len(part)-1).Draw(t, "damaged")] ^= 1
		if body.Matches(part, from) {
			t.Fatal("a flipped bit went unnoticed")
		}
		if body.Matches(append(content, 0), 0) {
			t.Fatal("an extra byte went unnoticed")
		}
	})
}

func TestBodiesDifferByIDSizeAndBlock(t *testing.T) {
	seen := map[string]bool{}
	for id := range 5000 {
		for _, size := range []int64{8, 9} {
			seen[string(contentOf(strconv.Itoa(id), size)[:8])] = true
		}
	}
	if len(seen) != 10000 {
		t.Errorf("10000 objects have %d distinct beginnings", len(seen))
	}
	content := contentOf("a", 3*blockSize)
	if NewBody("a", 3*blockSize).Matches(content[blockSize:2*blockSize], 2*blockSize) {
		t.Error("a repeated block went unnoticed")
	}
}

// A replayer checks the bodies of an origin that may be another build.
func TestBodiesAreTheSameInEveryBuild(t *testing.T) {
	sum := sha256.Sum256(contentOf("42", 300_000))
	if got, want := hex.EncodeToString(sum[:8]), "4f794ba9b430aa62"; got != want {
		t.Errorf("digest %s, want %s", got, want)
	}
}

func TestAHugeBodyAllocatesNothing(t *testing.T) {
	body := NewBody("a", 8<<30)
	// The count is the whole process's, rounded down. Over many runs the
	// runtime's own stray allocations vanish, and one made by each run does not.
	allocations := testing.AllocsPerRun(50, func() {
		if n, err := body.WriteTo(io.Discard); n != 8<<30 || err != nil {
			t.Errorf("wrote %d bytes, error %v", n, err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
