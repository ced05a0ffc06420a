package fields

import (
	"net/http"
	"slices"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/scion-cache/scion-proxy/internal/testkit/testenv/seeded"
)

var names = rapid.StringMatching(`[aAbB_^~-]{1,2}`)

func lists() *rapid.Generator[[]Field] {
	return rapid.SliceOf(rapid.Custom(func(t *rapid.T) Field {
		return Field{names.Draw(t, "name"), rapid.StringMatching(`([a:][a: ]{0,3})?`).Draw(t, "value")}
	}))
}

func TestListAndBlockAgreeWithAHeader(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, name := List(lists().Draw(t, "list")), names.Draw(t, "name")
		before, h := slices.Clone(l), l.Header()
		block := l.Block(func(string) bool { return false })
		if !slices.Equal(l.Values(name), h.Values(name)) || l.Get(name) != h.Get(name) || block.Get(name) != h.Get(name) {
			t.Fatalf("%q is %q in the list, %q in the block and %q in the map", name, l.Values(name), block.Get(name), h.Values(name))
		}
		if !slices.Equal(l, before) || !slices.Equal(block.List(), before) {
			t.Fatalf("%q became %q, and %q by way of a block", before, l, block.List())
		}
		l.Set(name, "new")
		if got := l.Values(name); !slices.Equal(got, []string{"new"}) {
			t.Fatalf("after Set, %q is %q", name, got)
		}
	})
}

func TestFromHeaderLeavesOutWhatWouldSplitALine(t *testing.T) {
	got := FromHeader(http.Header{"B": {"1", "2\r\nX: y"}, "A b": {"3"}, "A": {"4"}})
	if want := (List{{"A", "4"}, {"B", "1"}}); !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}
