package fields

import (
	"iter"
	"strings"
)

// Block is fields as HTTP/1.1 writes them: lines of "Name: value\r\n". It is
// the form in which they are stored, so that a hit only has to copy them.
type Block string

// AppendLine appends one line of a Block.
func AppendLine(dst []byte, name, value string) []byte {
	dst = append(dst, name...)
	dst = append(dst, ": "...)
	dst = append(dst, value...)
	return append(dst, "\r\n"...)
}

// Block writes the lines for whose name omit is false.
func (l List) Block(omit func(name string) bool) Block {
	size := 0
	for _, f := range l {
		size += len(f.Name) + len(f.Value) + len(": \r\n")
	}
	var block strings.Builder
	block.Grow(size)
	for _, f := range l {
		if !omit(f.Name) {
			block.WriteString(f.Name)
			block.WriteString(": ")
			block.WriteString(f.Value)
			block.WriteString("\r\n")
		}
	}
	return Block(block.String())
}

// All yields each line's name and value.
func (b Block) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for rest := string(b); rest != ""; {
			var line string
			line, rest, _ = strings.Cut(rest, "\n")
			name, value, _ := strings.Cut(strings.TrimSuffix(line, "\r"), ":")
			if !yield(name, strings.TrimPrefix(value, " ")) {
				return
			}
		}
	}
}

// Get returns the first value of a field, or "".
func (b Block) Get(name string) string {
	for other, value := range b.All() {
		if Same(name, other) {
			return value
		}
	}
	return ""
}

// List returns the lines. Their text is shared with the Block.
func (b Block) List() List {
	l := make(List, 0, strings.Count(string(b), "\n"))
	for name, value := range b.All() {
		l.Add(name, value)
	}
	return l
}
