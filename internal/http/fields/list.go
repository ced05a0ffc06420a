// Package fields holds the fields of an HTTP message in the order and spelling
// in which they were sent. Names are compared without regard to case.
package fields

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

// Field is one line of a message's head.
type Field struct{ Name, Value string }

// List is the fields of a message. A message has few, so a search costs less
// than building a map would.
type List []Field

// Same reports whether two names are equal but for the case of ASCII letters.
func Same(a, b string) bool { return len(a) == len(b) && sameLetters(a, b) }

func sameLetters(a, b string) bool {
	for i := range len(a) {
		if a[i] != b[i] && lower(a[i]) != lower(b[i]) {
			return false
		}
	}
	return true
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// OneOf reports whether name is the Same as any of names.
func OneOf(name string, names ...string) bool {
	for _, other := range names {
		if Same(name, other) {
			return true
		}
	}
	return false
}

// HasPrefix reports whether name begins with prefix, in any case.
func HasPrefix(name, prefix string) bool {
	return len(name) >= len(prefix) && sameLetters(name[:len(prefix)], prefix)
}

func (l List) index(name string) int {
	for i := range l {
		if Same(l[i].Name, name) {
			return i
		}
	}
	return -1
}

// Has reports whether the field is there, even with an empty value.
func (l List) Has(name string) bool { return l.index(name) >= 0 }

// Get returns the first value of a field, or "".
func (l List) Get(name string) string {
	if i := l.index(name); i >= 0 {
		return l[i].Value
	}
	return ""
}

// Values returns the value of each line of a field. The result must not be changed.
func (l List) Values(name string) []string {
	var values []string
	for i := range l {
		switch {
		case !Same(l[i].Name, name):
		case values == nil:
			// Most fields have one line, which then costs no allocation.
			values = unsafe.Slice(&l[i].Value, 1)
		default:
			values = append(values, l[i].Value)
		}
	}
	return values
}

// All yields each line's name and value.
func (l List) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, f := range l {
			if !yield(f.Name, f.Value) {
				return
			}
		}
	}
}

// Clone returns a copy that shares no memory with l, not even its text.
func (l List) Clone() List {
	size := 0
	for _, f := range l {
		size += len(f.Name) + len(f.Value)
	}
	var text strings.Builder
	text.Grow(size)
	keep := func(s string) string {
		text.WriteString(s)
		return text.String()[text.Len()-len(s):]
	}
	clone := make(List, len(l))
	for i, f := range l {
		clone[i] = Field{keep(f.Name), keep(f.Value)}
	}
	return clone
}

// Add appends a line.
func (l *List) Add(name, value string) { *l = append(*l, Field{name, value}) }

// Set replaces all lines of a field with one.
func (l *List) Set(name, value string) {
	l.Delete(name)
	l.Add(name, value)
}

// Delete removes all lines of a field.
func (l *List) Delete(name string) {
	l.DeleteFunc(func(other string) bool { return Same(name, other) })
}

// DeleteFunc removes the lines for whose name unwanted is true.
func (l *List) DeleteFunc(unwanted func(name string) bool) {
	*l = slices.DeleteFunc(*l, func(f Field) bool { return unwanted(f.Name) })
}

// FromHeader lists the fields of a map from net/http, sorted by name. It leaves
// out what could not be written as a line.
func FromHeader(h http.Header) List {
	l := make(List, 0, len(h))
	for _, name := range slices.Sorted(maps.Keys(h)) {
		for _, value := range h[name] {
			if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
				l.Add(name, value)
			}
		}
	}
	return l
}

// Header returns the fields as a map for net/http.
func (l List) Header() http.Header {
	h := make(http.Header, len(l))
	for _, f := range l {
		h.Add(f.Name, f.Value)
	}
	return h
}
