package route

import "strings"

func globAny(patterns []string, text string) bool {
	for _, pattern := range patterns {
		if glob(pattern, text) {
			return true
		}
	}
	return false
}

// glob matches text against a pattern in which * is any run of bytes.
func glob(pattern, text string) bool {
	literal, pattern, starred := strings.Cut(pattern, "*")
	text, ok := strings.CutPrefix(text, literal)
	if !ok || !starred {
		return ok && text == ""
	}
	for {
		if literal, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(text, literal)
		}
		if _, text, ok = strings.Cut(text, literal); !ok {
			return false
		}
	}
}

// globFolded is glob for bytes that need only be equal once they are folded.
func globFolded(pattern, text string, fold func(byte) byte) bool {
	// After a mismatch, the latest star takes one more byte.
	afterStar, starEnd := -1, 0
	p := 0
	for t := 0; t < len(text); {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			p++
			afterStar, starEnd = p, t
		case p < len(pattern) && fold(pattern[p]) == fold(text[t]):
			p++
			t++
		case afterStar < 0:
			return false
		default:
			starEnd++
			p, t = afterStar, starEnd
		}
	}
	return strings.TrimLeft(pattern[p:], "*") == ""
}

// patternSet finds, among many patterns, the few that a text could match with
// or without folding. Each is filed under its longest run of plain bytes, which
// the text must begin with, end with or hold.
type patternSet[T any] struct {
	beginnings, endings, middles trie[T]
	// middleStarts has a bit for each byte that a middle begins with. It spares
	// a search from most bytes of a text.
	middleStarts [4]uint64
}

func (s *patternSet[T]) add(pattern string, item T) {
	runs := strings.Split(pattern, "*")
	longest := 0
	for i, run := range runs {
		if len(run) > len(runs[longest]) {
			longest = i
		}
	}
	switch run := runs[longest]; longest {
	case 0:
		s.beginnings.add(run, 0, +1, item)
	case len(runs) - 1:
		s.endings.add(run, len(run)-1, -1, item)
	default:
		s.middles.add(run, 0, +1, item)
		first := foldCookie(run[0])
		s.middleStarts[first/64] |= 1 << (first % 64)
	}
}

func (s *patternSet[T]) empty() bool {
	return s.beginnings.empty() && s.endings.empty() && s.middles.empty()
}

// search may visit an item more than once.
func (s *patternSet[T]) search(text string, visit func(T)) {
	s.beginnings.search(text, 0, +1, visit)
	s.endings.search(text, len(text)-1, -1, visit)
	if s.middles.empty() {
		return
	}
	for start := range len(text) {
		if first := foldCookie(text[start]); s.middleStarts[first/64]&(1<<(first%64)) != 0 {
			s.middles.search(text, start, +1, visit)
		}
	}
}

// trie is a radix tree of texts that are read from an index in steps of +1 or
// -1. It folds them with foldCookie, which equates all that any match does.
type trie[T any] struct {
	// edge holds the bytes between the parent and this node.
	edge string
	// firsts holds the first byte of each child's edge.
	firsts   string
	children []*trie[T]
	items    []T
}

func (t *trie[T]) add(text string, from, step int, item T) {
	folded := make([]byte, len(text))
	for i := range folded {
		folded[i] = foldCookie(text[from+i*step])
	}
	for rest := string(folded); rest != ""; rest = rest[len(t.edge):] {
		t = t.childFor(rest)
	}
	t.items = append(t.items, item)
}

// childFor returns a child whose whole edge begins text, adding or splitting one if it must.
func (t *trie[T]) childFor(text string) *trie[T] {
	i := strings.IndexByte(t.firsts, text[0])
	if i < 0 {
		t.firsts, t.children = t.firsts+text[:1], append(t.children, &trie[T]{edge: text})
		return t.children[len(t.children)-1]
	}
	child, shared := t.children[i], 0
	for shared < min(len(text), len(child.edge)) && text[shared] == child.edge[shared] {
		shared++
	}
	if shared < len(child.edge) {
		child.edge = child.edge[shared:]
		t.children[i] = &trie[T]{edge: text[:shared], firsts: child.edge[:1], children: []*trie[T]{child}}
	}
	return t.children[i]
}

// search visits the items of every text that is found at text[at].
func (t *trie[T]) search(text string, at, step int, visit func(T)) {
	for {
		for _, item := range t.items {
			visit(item)
		}
		if len(t.children) == 0 || at < 0 || at >= len(text) {
			return
		}
		child := strings.IndexByte(t.firsts, foldCookie(text[at]))
		if child < 0 {
			return
		}
		t = t.children[child]
		for i := range len(t.edge) {
			if at < 0 || at >= len(text) || foldCookie(text[at]) != t.edge[i] {
				return
			}
			at += step
		}
	}
}

func (t *trie[T]) empty() bool { return len(t.children) == 0 && len(t.items) == 0 }
