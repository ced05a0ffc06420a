package config

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"gopkg.in/yaml.v3"
)

// maxSearchedSize bounds the files whose syntax errors are worth several parses.
const maxSearchedSize = 256 << 10

var (
	yamlMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	noSetting   = regexp.MustCompile(`^\s*(#|$)`)
	bareStar    = regexp.MustCompile(`[\s\[,]\*`)
	bareIPv6    = regexp.MustCompile(`[\s\[,]\[[\da-fA-F:]+\]:\d`)
	bareColon   = regexp.MustCompile(`[\[,]\s*:[:\d]`)
	missingGap  = regexp.MustCompile(`^[\s-]*\w+(:\S|\s*=)`)
)

// parseDocument returns the root of the file's one document, or nil if it is empty.
func parseDocument(file, text string) (*yaml.Node, error) {
	roots, err := parseRoots(text)
	switch {
	case err != nil:
		return nil, syntaxError(file, text, err)
	case len(roots) == 0:
		return nil, nil
	case len(roots) > 1:
		return nil, &Error{place{fromFile, file, roots[1].Line}, "", errors.New(`a second document starts here; remove the "---" above`)}
	}
	return roots[0], nil
}

// parseRoots stops at the second document that holds anything.
func parseRoots(text string) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	for stream := yaml.NewDecoder(strings.NewReader(text)); len(roots) < 2; {
		var document yaml.Node
		if err := stream.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if len(document.Content) > 0 && !isNull(document.Content[0]) {
			roots = append(roots, document.Content[0])
		}
	}
	return roots, nil
}

// syntaxError finds the line at fault. yaml.v3 names none, or the one where
// the enclosing block began, so look for the shortest start of the file that
// fails the same way.
func syntaxError(file, text string, err error) error {
	at, cause := place{layer: fromFile, name: file}, err.Error()
	if parts := yamlMessage.FindStringSubmatch(cause); parts != nil {
		at.line, _ = strconv.Atoi(parts[1])
		cause = parts[2]
	}
	if len(text) <= maxSearchedSize {
		lines := strings.SplitAfter(text, "\n")
		i := sort.Search(len(lines)-1, func(i int) bool {
			_, early := parseRoots(strings.Join(lines[:i+1], ""))
			return early != nil && early.Error() == err.Error()
		})
		// A line that lacks its colon is noticed only at the next setting.
		before := max(i-1, 0)
		for before > 0 && noSetting.MatchString(lines[before]) {
			before--
		}
		for _, suspect := range []int{i, before} {
			if hint := syntaxHint(lines[suspect]); hint != "" {
				i, cause = suspect, cause+"; "+hint
				break
			}
		}
		at.line = i + 1
	}
	return &Error{at, "", errors.New("not valid YAML: " + cause)}
}

func syntaxHint(line string) string {
	content := strings.TrimLeft(line, " \t")
	switch {
	case noSetting.MatchString(line):
		return ""
	case strings.HasPrefix(content, "```"):
		return "remove the Markdown fence"
	case strings.Contains(line[:len(line)-len(content)], "\t"):
		return "indent with spaces, not tabs"
	case strings.ContainsAny(line, unusualSpaces):
		return "the line holds a no-break or invisible space; retype it with plain spaces"
	case missingGap.MatchString(line):
		return `write "name: value", with a space after the colon`
	case bareIPv6.MatchString(line):
		return `quote an address that starts with [, as in "[::1]:8080"`
	case bareColon.MatchString(line):
		return `quote an address that starts with a colon, as in "::1"`
	case bareStar.MatchString(line):
		return `quote a value that starts with *, as in "*.css"`
	}
	return ""
}
