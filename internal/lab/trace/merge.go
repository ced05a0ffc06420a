package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
)

// part is one of the files that a trace is read from.
type part struct {
	path string
	// rank orders the parts whose times are equal.
	rank int
	// input and reader are set while the part is open.
	input  *input
	reader requestReader
	// request is the part's next, of which a closed part knows only the time.
	request  Request
	detail   Detail
	findings findings
}

func (p *part) compare(other *part) int {
	return cmp.Or(cmp.Compare(p.request.Time, other.request.Time), cmp.Compare(p.rank, other.rank))
}

func (p *part) close() {
	if p.reader != nil {
		p.findings = p.reader.findings()
	}
	if p.input != nil {
		p.input.Close()
	}
	p.input, p.reader = nil, nil
}

// merger reads parts as one sequence, always from the part whose next request is
// the earliest. A part is opened when its turn comes, so that of thousands of
// rotated files only those that overlap in time are open together.
type merger struct {
	options Options
	history *history
	count   func(bytes int)
	// queue holds the parts that have requests left, the earliest first.
	queue []*part
	// taken means that the first part's request has been handed out.
	taken bool
}

// start puts the parts in order, by a look at each one's first time.
func (m *merger) start(ctx context.Context, parts []*part) error {
	m.queue = slices.Clone(parts)
	if len(parts) == 1 {
		return nil
	}
	for _, p := range parts {
		if !isRegular(p.path) {
			continue // a stream is opened first, and then takes its place
		}
		look := merger{options: m.options, history: newHistory()}
		look.history.sizesAll = true
		err := look.advance(ctx, p)
		p.close()
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	slices.SortFunc(m.queue, (*part).compare)
	return nil
}

// next returns the part that holds the next request, or io.EOF.
func (m *merger) next(ctx context.Context) (*part, error) {
	for len(m.queue) > 0 {
		first := m.queue[0]
		if first.reader != nil && !m.taken {
			m.taken = true
			return first, nil
		}
		m.taken = false
		err := m.advance(ctx, first)
		if errors.Is(err, io.EOF) {
			first.close()
			m.queue = m.queue[1:]
		} else if err != nil {
			return nil, err
		}
		for i := 1; err == nil && i < len(m.queue) && m.queue[i].compare(first) < 0; i++ {
			m.queue[i-1], m.queue[i] = m.queue[i], first
		}
	}
	return nil, io.EOF
}

// advance reads a part's next request, opening the part if need be.
func (m *merger) advance(ctx context.Context, p *part) (err error) {
	if p.input == nil {
		p.input, err = openInput(ctx, p.path, m.options, m.count)
	}
	if err == nil && p.reader == nil {
		p.reader, err = p.input.requests(ctx, m.options, m.history)
	}
	if err == nil {
		p.request, p.detail, err = p.reader.next()
	}
	switch {
	case err == nil || errors.Is(err, io.EOF):
		return err
	case errors.Is(err, errEmpty):
		p.findings.notes = []string{skippedEmpty}
		return io.EOF
	}
	return fmt.Errorf("%s: %w", displayPath(p.path), err)
}
