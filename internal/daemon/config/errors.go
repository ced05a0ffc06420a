package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/agnivade/levenshtein"
	"github.com/dustin/go-humanize/english"

	"github.com/scion-cache/scion-proxy/internal/text/cli"
	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/proxy"
)

// layer is a source of settings. A higher one beats a lower.
type layer int

const (
	fromDefault layer = iota
	fromFile
	fromEnvironment
	fromFlag
)

// place is where a setting was given.
type place struct {
	layer layer
	// name is the file, the variable or the flag.
	name string
	line int
}

// places remembers where each path was last given. The empty path is the file as a whole.
type places map[string]place

// Error is a bad setting and the place where it was given.
type Error struct {
	place place
	path  string
	err   error
}

func (e *Error) Error() string {
	where := e.place.name
	if e.place.line > 0 {
		where += ":" + strconv.Itoa(e.place.line)
	}
	parts := []string{where, e.path, e.err.Error()}
	if e.place.layer > fromFile {
		parts[1] = "" // The flag or variable is the setting's name.
	}
	return cli.Printable(strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ": "))
}

func (e *Error) Unwrap() error { return e.err }

// Usage reports whether the command line is at fault, and not the machine: a
// port in use or a missing file is a failure wherever it was named.
func (e *Error) Usage() bool {
	return e.place.layer == fromFlag && !errors.As(e.err, new(syscall.Errno))
}

// Locate adds its place to a *proxy.SettingError. Other errors pass unchanged.
func (c Config) Locate(err error) error {
	var bad *proxy.SettingError
	if errors.As(err, &bad) {
		return c.At(bad.Path, bad.Err)
	}
	return err
}

// At blames err on a setting. One that was left out is placed at the nearest
// thing around it that was given.
func (c Config) At(path string, err error) error {
	for around := path; around != ""; around = parent(around) {
		if p, given := c.places[around]; given {
			return &Error{p, path, err}
		}
	}
	return &Error{place{}, path, err}
}

// unknownSetting names the nearest valid name in a group, or where the name
// belongs if it is only indented wrongly.
func unknownSetting(group, name string, valid []string) error {
	if strings.ContainsAny(name, unusualSpaces) {
		return fmt.Errorf("unknown setting %s: it holds a no-break or invisible space; retype the line with plain spaces", quote(name))
	}
	nearest := suggest.Nearest(name, valid)
	home, choices := homeOf(group, name), listNames(valid)
	switch {
	case resembles(name, nearest), home == "" && choices == "":
		return fmt.Errorf("unknown setting %s; did you mean %q?", quote(name), nearest)
	case home == "":
		return fmt.Errorf("unknown setting %s%s", quote(name), choices)
	case parent(home) == "":
		return fmt.Errorf("unknown setting %s here; it belongs at the top level, not indented", quote(name))
	}
	return fmt.Errorf("unknown setting %s here; did you mean %q, indented under %s?", quote(name), leaf(home), parent(home))
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

// homeOf returns the shortest path that has a name, below group if there is one there, or "".
func homeOf(group, name string) string {
	below := listIndex.ReplaceAllString(group, "[]") + "."
	var homes, homesBelow []string
	for _, path := range allPaths("", reflect.TypeFor[Config]()) {
		if leaf(path) != name && strings.ReplaceAll(path, ".", "_") != strings.ReplaceAll(name, ".", "_") {
			continue
		}
		homes = append(homes, path)
		if strings.HasPrefix(path, below) {
			homesBelow = append(homesBelow, path)
		}
	}
	if len(homesBelow) > 0 {
		homes = homesBelow
	}
	if len(homes) == 0 {
		return ""
	}
	return slices.MinFunc(homes, func(a, b string) int { return strings.Count(a, ".") - strings.Count(b, ".") })
}

// listNames ends a message with a group's settings, unless they are too many to read.
func listNames(names []string) string {
	const most = 10
	if len(names) > most {
		return ""
	}
	return "; the names are " + english.WordSeries(names, "and")
}

// resembles reports whether typed is likely a slip for valid.
func resembles(typed, valid string) bool {
	return len(typed) <= len(valid)+2 && levenshtein.ComputeDistance(typed, valid) <= 2
}

// unusualSpaces arrive with text copied from web pages, and YAML reads them as letters.
const unusualSpaces = "\u00a0\u2007\u202f\u200b\u3000\ufeff"

// quote shows a user's text, cut to a length that fits a message.
func quote(text string) string {
	const longest = 80
	if len(text) > longest {
		return strconv.Quote(strings.ToValidUTF8(text[:longest], "")) + "..."
	}
	return strconv.Quote(text)
}
