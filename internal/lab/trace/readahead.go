package trace

const (
	// readAheadFrom is the size from which a file is parsed on a second core.
	readAheadFrom = 1 << 20
	// A block ends at this many lines, or bytes of their fields.
	blockLines, blockBytes = 256, 256 << 10
	blocksAhead            = 4
)

// parsedLine holds a line's fields, or the parser's error for that line.
type parsedLine struct {
	entry  entry
	number int64
	err    error
}

// parsedLines yields lines that are valid until the next call, and then io.EOF.
type parsedLines interface {
	next() (*parsedLine, error)
}

// parsing parses each line when it is asked for.
type parsing struct {
	source *source
	parser lineParser
	line   parsedLine
}

func (p *parsing) next() (*parsedLine, error) {
	l, ok := p.source.next()
	if !ok {
		return nil, p.source.err
	}
	p.line = parsedLine{number: l.number}
	p.line.err = p.parser.parse(l, &p.line.entry)
	return &p.line, nil
}

// block is a run of parsed lines, with its own copy of their fields.
type block struct {
	lines []parsedLine
	text  []byte
	// err is what follows the lines, if they are the last.
	err error
}

func (b *block) fill(from parsedLines) {
	b.lines, b.text = b.lines[:0], b.text[:0]
	for len(b.lines) < blockLines && len(b.text) < blockBytes {
		l, err := from.next()
		if err != nil {
			b.err = err
			return
		}
		b.add(l)
	}
}

func (b *block) add(l *parsedLine) {
	b.lines = append(b.lines, *l)
	fields := &b.lines[len(b.lines)-1].entry
	for f, value := range fields {
		if value != nil {
			start := len(b.text)
			b.text = append(b.text, value...)
			fields[f] = b.text[start:len(b.text):len(b.text)]
		}
	}
}

// readAhead parses lines in a goroutine, while its caller interprets earlier ones.
// The two take about as long. It suits files only: a read from a stream may never
// return, and stop would wait for it.
type readAhead struct {
	// Each channel has room for all the blocks, so no send waits.
	empty, filled chan *block
	current       *block
	taken         int
}

func newReadAhead(from parsedLines) *readAhead {
	r := &readAhead{empty: make(chan *block, blocksAhead), filled: make(chan *block, blocksAhead), current: newBlock()}
	for range blocksAhead - 1 {
		r.empty <- newBlock()
	}
	go func() {
		defer close(r.filled)
		for b := range r.empty {
			b.fill(from)
			last := b.err != nil
			r.filled <- b
			if last {
				return
			}
		}
	}()
	return r
}

// newBlock's text is not nil, so that an empty field stays unlike an absent one.
func newBlock() *block { return &block{text: []byte{}} }

func (r *readAhead) next() (*parsedLine, error) {
	for r.taken == len(r.current.lines) {
		if r.current.err != nil {
			return nil, r.current.err
		}
		r.empty <- r.current
		r.current, r.taken = <-r.filled, 0
	}
	r.taken++
	return &r.current.lines[r.taken-1], nil
}

// stop returns once the file is no longer being read.
func (r *readAhead) stop() {
	close(r.empty)
	for range r.filled {
	}
}
