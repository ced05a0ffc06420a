package trace

import (
	"errors"
	"fmt"
	"slices"
)

// logParser reads a server's log in any of the formats that its first lines have.
type logParser struct {
	patterns []*pattern
	// common is set if lines may also be in the common log format.
	common    *commonParser
	extras    extras
	malformed *skipReason
	notes     []string
}

func isLogLine(l line) bool {
	return new(commonParser).reads(l) || slices.ContainsFunc(knownPatterns, func(f compiledFormat) bool { return f.reads(l) })
}

// newLogParser expects a sample of which isLogLine holds for some line.
func newLogParser(sample []line) *logParser {
	p := &logParser{malformed: errNotLogLine}
	unread := slices.Clone(sample)
	for _, f := range knownPatterns {
		if !slices.ContainsFunc(unread, f.reads) {
			continue
		}
		p.add(f, unread)
		unread = slices.DeleteFunc(unread, f.reads)
	}
	// A damaged line of a known format may pass for a common one, with a wrong size.
	common := new(commonParser)
	unread = slices.DeleteFunc(unread, func(l line) bool { return !common.reads(l) })
	if len(unread)*10 > len(sample) || len(p.patterns) == 0 {
		p.common, p.malformed = common, errNotLogLine
		p.notes = append(p.notes, common.sizeNote(unread)...)
	}
	p.extras, p.notes = surveyExtras(p, sample, p.notes)
	if p.common != nil {
		p.notes = append(p.notes, p.hostNote(unread)...)
	}
	return p
}

// hostNote warns where most lines have no host, but a name before the time that may be one.
func (p *logParser) hostNote(sample []line) []string {
	doubtful := slices.DeleteFunc(slices.Clone(sample), func(l line) bool {
		var e entry
		_ = p.parse(l, &e) // a malformed request still shows the layout
		_, _, absolute := splitURL(e[fieldID])
		return absolute || e[fieldHost] != nil || nameBeforeTime(l.text) == nil
	})
	if 2*len(doubtful) <= len(sample) {
		return nil
	}
	first := doubtful[0]
	return []string{fmt.Sprintf("line %d: left %s out of the objects' names, though it may be the host; --log-format says what each field is",
		first.number, excerpt(nameBeforeTime(first.text)))}
}

func (p *logParser) add(f compiledFormat, sample []line) {
	if len(p.patterns) == 0 {
		p.malformed = &skipReason{Unread, "malformed, not in the log format of " + f.name}
	}
	p.patterns = append(p.patterns, f.pattern.fitted(sample))
	p.notes = append(p.notes, f.noteOn(sample)...)
}

// guessLogParser returns nil unless the sample has request lines.
func guessLogParser(sample []line) *logParser {
	for _, f := range lastResortPatterns {
		p := &logParser{patterns: []*pattern{f.pattern}, malformed: errUnlikeOthers, notes: f.noteOn(sample)}
		if slices.ContainsFunc(sample, func(l line) bool { return f.reads(l) && p.parse(l, new(entry)) == nil }) {
			return p
		}
	}
	return nil
}

// newFormatParser reads the format that the user gave.
func newFormatParser(format string, sample []line) (*logParser, error) {
	given, err := compileLogFormat(format)
	if err != nil {
		return nil, fmt.Errorf("--log-format: %w", err)
	}
	p := &logParser{malformed: errNotInFormat}
	given.exact = true
	fitted := given.fitted(sample)
	if fitted == nil {
		given.exact = false
		fitted = given.fitted(sample)
		p.notes = []string{fmt.Sprintf("line %d: the lines go on after the end of --log-format, and that part was left out", sample[0].number)}
	}
	if fitted == nil {
		return nil, fmt.Errorf("line %d: %s does not match --log-format, which fails at %s", sample[0].number, excerpt(sample[0].text), given.mismatch(sample[0].text))
	}
	p.patterns = []*pattern{fitted}
	return p, nil
}

func (p *logParser) parse(l line, e *entry) error {
	err := p.split(l, e)
	if err == nil {
		p.extras.read(e)
	}
	return err
}

func (p *logParser) split(l line, e *entry) error {
	for _, pattern := range p.patterns {
		if !pattern.parse(l.text, e) {
			continue
		}
		if pattern.requestLine {
			return e.takeRequestLine(e[fieldID])
		}
		return nil
	}
	if p.common != nil {
		if err := p.common.parse(l, e); !errors.Is(err, errNotLogLine) {
			return err
		}
	}
	if l.text[0] == '#' {
		return errComment
	}
	return p.malformed
}
