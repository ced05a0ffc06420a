package plugin

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// maxPattern bounds a regular expression's bytes, and the instructions that it
// compiles to. A match takes at most that many steps for each byte of its subject.
const maxPattern = 2048

// wanted collects a request's conditions. Most patterns are only a list of
// tags, a URL or a prefix, and are kept as such, so that none has to be run.
type wanted struct {
	store.Selection
	// At most one of these is set. They are as clients request them.
	target, prefix string
}

func (w *wanted) selections(routes *route.Table) []*store.Selection {
	if w.target != "" {
		w.Targets = routes.Spellings(w.target)
	}
	if w.prefix != "" && w.prefix != "/" {
		return w.WithPrefix(w.prefix, routes)
	}
	return []*store.Selection{&w.Selection}
}

// match adds a regular expression, unless it matches everything.
func (w *wanted) match(subject, text string) error {
	if slices.Contains([]string{".*", "^.*", ".*$", "^.*$"}, text) {
		return nil
	}
	return w.compile(subject, text)
}

func (w *wanted) compile(subject, text string) error {
	if len(text) > maxPattern {
		return fmt.Errorf("a pattern that is not a list of tags may have %d bytes, and this has %d", maxPattern, len(text))
	}
	parsed, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return err
	}
	program, err := syntax.Compile(parsed.Simplify())
	if err != nil {
		return err
	}
	if len(program.Inst) > maxPattern {
		return fmt.Errorf("a pattern may have %d parts with its repetitions written out, and this has %d", maxPattern, len(program.Inst))
	}
	compiled, err := regexp.Compile(text)
	if err != nil {
		return err
	}
	w.Patterns = append(w.Patterns, store.Pattern{Subject: subject, Regexp: compiled})
	return nil
}

// matchTarget adds a pattern for the path and query.
func (w *wanted) matchTarget(text string) error {
	if rest, anchored := strings.CutPrefix(text, "^/"); anchored {
		for _, end := range [...]string{".*$", ".*", "$", ""} {
			start, hasEnd := strings.CutSuffix(rest, end)
			plain, isPlain := unquote(start, special)
			switch {
			case !hasEnd || !isPlain:
				continue
			case end == "$":
				w.target = "/" + plain
			default:
				w.prefix = "/" + plain
			}
			return nil
		}
	}
	return w.match(store.TargetSubject, text)
}

// listForm is how a sender writes a list of tags as a pattern.
type listForm struct{ open, between, close string }

var listForms = []listForm{
	{"((^|,)", "(,|$))|((^|,)", "(,|$))"}, // Magento
	{"(^|,)(", "|", ")(,|$)"},             // FOSHttpCache
	{"(", "|", ")(,.+)?$"},                // its older releases
	{"(^|,)", "(,|$)|(^|,)", "(,|$)"},
}

// matchTags adds a pattern for a field that lists tags. Even ".*" leaves the
// responses that lack the field.
func (w *wanted) matchTags(field, text string) error {
	for _, form := range listForms {
		w.Tags = form.read(text)
		if w.Tags != nil {
			return nil
		}
	}
	return w.compile(field, text)
}

// matchBareTags is matchTags for a sender whose "a|b" means those two tags, and
// not all that hold an a or a b.
func (w *wanted) matchBareTags(text string) error {
	w.Tags = listForm{between: "|"}.read(text)
	if w.Tags != nil {
		return nil
	}
	return w.matchTags("X-Cache-Tags", text)
}

// read returns nil unless text is a list in this form.
func (f listForm) read(text string) (tags []string) {
	text, opens := strings.CutPrefix(text, f.open)
	text, closes := strings.CutSuffix(text, f.close)
	if !opens || !closes {
		return nil
	}
	for member := range strings.SplitSeq(text, f.between) {
		tag, isPlain := unquote(member, specialInTags)
		if !isPlain || tag == "" || strings.Contains(tag, ",") {
			return nil
		}
		tags = append(tags, tag)
	}
	return tags
}

const (
	// Some senders do not escape their tags, so a dot in a list is a dot.
	specialInTags = `^$*+?()[]{}|`
	special       = specialInTags + "."
	punctuation   = special + `\/-:#=!<>@_,;&%~"' `
)

// unquote returns the text that a pattern stands for, if it has no special character.
func unquote(pattern, special string) (text string, isPlain bool) {
	var plain strings.Builder
	for i := 0; i < len(pattern); i++ {
		switch {
		case strings.IndexByte(special, pattern[i]) >= 0:
			return "", false
		case pattern[i] != '\\':
		case i+1 < len(pattern) && strings.IndexByte(punctuation, pattern[i+1]) >= 0:
			i++
		default:
			return "", false
		}
		plain.WriteByte(pattern[i])
	}
	return plain.String(), true
}
