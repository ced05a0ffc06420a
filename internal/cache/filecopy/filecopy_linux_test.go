package filecopy

import (
	"bytes"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

func bodyOf(c byte) store.Body {
	body, _ := store.ReadBody(bytes.NewReader(bytes.Repeat([]byte{c}, MinSize+1)), MinSize+1)
	return body
}

// heat hits a body until it would be copied, and checks any file that it gets.
func heat(t *testing.T, s *Set, body store.Body, now time.Time) *File {
	t.Helper()
	for range hotHits - 1 {
		if s.Acquire(body, now) != nil {
			t.Fatal("a body that is not hot has a file")
		}
	}
	file := s.Acquire(body, now)
	if file != nil {
		got, _ := io.ReadAll(io.NewSectionReader(file, 0, 2*MinSize))
		if !bytes.Equal(got, bytes.Repeat([]byte{*body.FirstByte()}, MinSize+1)) {
			t.Fatal("the file has other bytes")
		}
	}
	return file
}

func TestFilesStayWithinTheBudgetAndGoOnlyWhenIdle(t *testing.T) {
	var s Set
	s.SetBudget(2*MinSize + 2)
	defer s.SetBudget(0)
	now := time.Unix(1, 0)
	a, b, c := bodyOf('a'), bodyOf('b'), bodyOf('c')
	inUse := heat(t, &s, a, now)
	s.Release(heat(t, &s, b, now))
	if heat(t, &s, c, now) != nil {
		t.Fatal("a third file took the place of a hot one")
	}
	if heat(t, &s, c, now.Add(period)) == nil || s.Acquire(a, now) != inUse || s.Acquire(b, now) != nil {
		t.Fatal("the idle file did not make way, or the one in use did")
	}
}

func TestFileOfABodyThatIsGoneMakesWayAtOnce(t *testing.T) {
	var s Set
	s.SetBudget(2*MinSize + 2)
	defer s.SetBudget(0)
	now := time.Unix(1, 0)
	for c := range byte(4) {
		file := heat(t, &s, bodyOf(c), now)
		if file == nil {
			t.Fatalf("body %d got no file", c)
		}
		s.Release(file)
		runtime.GC()
	}
}
