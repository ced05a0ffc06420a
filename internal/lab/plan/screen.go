package plan

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const (
	screenWidth = 80
	// screenRows is about how many sizes the table shows.
	screenRows = 6
)

// WriteScreen writes the plan for a terminal.
func (p *Plan) WriteScreen(w io.Writer) error {
	var out strings.Builder
	words := p.words()
	if len(words.warnings) > 0 {
		out.WriteString(wrap(words.warnings...) + "\n")
	}
	out.WriteString(wrap(words.traffic, words.ceiling) + "\n")
	p.writeTable(&out)
	out.WriteString("\n" + wrap(words.enough, words.outcome))
	fmt.Fprintf(&out, "\n    %s\n\n", words.command)
	out.WriteString(wrap(words.assumptions...))
	_, err := io.WriteString(w, out.String())
	return err
}

func (p *Plan) writeTable(out *strings.Builder) {
	const sizeWidth, cellWidth = 15, 9
	shown := p.shown()
	var titles string
	for _, m := range shown {
		titles += fmt.Sprintf("%*s", cellWidth, [measures]string{"requests", "bytes", "time"}[m])
	}
	fmt.Fprintf(out, "%-*s%*s  %*s\n", sizeWidth, "Saved by", len(titles), "scion-proxy", len(titles), "nginx's LRU")
	fmt.Fprintf(out, "%*s%s  %[3]s\n", sizeWidth, "", titles)
	for _, at := range p.screenPoints() {
		var byUs, byLRU, mark string
		for _, m := range shown {
			byUs += fmt.Sprintf("%*s", cellWidth, estimateMark(at.oursEstimated)+percent(at.ours[m]))
			byLRU += fmt.Sprintf("%*s", cellWidth, estimateMark(at.lruEstimated)+percent(at.lru[m]))
		}
		if p.isAdvised(at) {
			mark = " <- run"
		}
		fmt.Fprintf(out, "%8s %-6s%s  %s%s\n", cli.Size(at.size), p.tier(at), byUs, byLRU, mark)
	}
}

func estimateMark(estimated bool) string {
	if estimated {
		return "~"
	}
	return ""
}

// tier says where a cache of that size would be.
func (p *Plan) tier(at point) string {
	if at.size > p.options.MaxMemory && p.options.MaxDisk > p.options.MaxMemory {
		return "disk"
	}
	return "memory"
}

// screenPoints picks evenly spaced sizes from below the advice to one past enough.
func (p *Plan) screenPoints() []point {
	memory := p.index(p.advice.memory)
	anchor := max(p.index(p.advice.enough), memory)
	const below = screenRows - 2
	step := max((anchor-max(memory-1, 0)+below-1)/below, 1)
	var points []point
	for i, at := range p.points {
		inStep := i <= anchor && (anchor-i)%step == 0 && anchor-i <= below*step
		if inStep || i == anchor+1 || p.isAdvised(at) {
			points = append(points, at)
		}
	}
	return points
}

// wrap joins sentences into a paragraph of lines that fit the screen.
func wrap(sentences ...string) string {
	var lines []string
	for word := range strings.FieldsSeq(cli.Printable(strings.Join(sentences, " "))) {
		last := len(lines) - 1
		if last < 0 || utf8.RuneCountInString(lines[last]+word) >= screenWidth {
			lines = append(lines, word)
		} else {
			lines[last] += " " + word
		}
	}
	return strings.Join(lines, "\n") + "\n"
}
