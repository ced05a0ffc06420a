package trace

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// maxFolderDepth also ends a loop of symbolic links.
const maxFolderDepth = 16

// Set is several open traces, each with a name of its own.
type Set []*Trace

const skippedEmpty = "skipped, since it is empty"

// OpenAll opens files, "-", and every trace in and below folders, in the order
// given and by name within a folder. It leaves out an empty file that is in a
// folder or beside its rotated copies.
func OpenAll(ctx context.Context, paths []string, o Options) (Set, error) {
	files, err := expandAll(paths)
	if err != nil {
		return nil, err
	}
	shared := new(spool)
	shared.users.Add(1)
	defer shared.release() //nolint:errcheck // nothing will read the file
	var set Set
	for i, file := range files {
		t, err := open(ctx, file, o, shared)
		noneLeft := len(set) == 0 && i == len(files)-1
		switch {
		case err == nil:
			set = append(set, t)
		case !errors.Is(err, errEmpty) || noneLeft || namedAlone(file, paths):
			set.Close()
			return nil, err
		case o.Ignored != nil:
			o.Ignored(displayPath(file), skippedEmpty)
		}
	}
	set.distinguishNames()
	return set, nil
}

// namedAlone reports whether file is among paths without its rotated copies.
func namedAlone(file string, paths []string) bool {
	return slices.Contains(paths, file) && !slices.ContainsFunc(paths, func(other string) bool {
		return other != file && (nameOf(other) == nameOf(file) || strings.HasPrefix(other, file))
	})
}

func expandAll(paths []string) ([]string, error) {
	var files []string
	for _, path := range paths {
		if path == "-" && slices.Contains(files, "-") {
			return nil, errors.New("standard input (-) can be read only once")
		}
		found, err := expand(path, 0)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("%s: the folder holds no traces", path)
		}
		files = append(files, found...)
	}
	if len(files) == 0 {
		return nil, errors.New("no trace is named")
	}
	return files, nil
}

// Close closes every trace.
func (s Set) Close() {
	for _, t := range s {
		t.Close()
	}
}

// companion matches what lies beside traces in a folder without being one.
var companion = regexp.MustCompile(`(?i)^(\.|~\$|__MACOSX$|(readme|licen[cs]e|(md5|sha\d+)sums)(\.|$)|thumbs\.db$|desktop\.ini$)|\.(md|md5|sha\d+)$`)

func expand(path string, depth int) ([]string, error) {
	if info, err := os.Stat(path); path == "-" || err != nil || !info.IsDir() {
		return []string{path}, nil // Open says what is wrong with it
	}
	if depth == maxFolderDepth {
		return nil, fmt.Errorf("%s: folders are nested more than %d deep", path, maxFolderDepth)
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, withoutPath(err))
	}
	var files []string
	for _, entry := range entries {
		if companion.MatchString(entry.Name()) {
			continue
		}
		found, err := expand(filepath.Join(path, entry.Name()), depth+1)
		if err != nil {
			return nil, err
		}
		files = append(files, found...)
	}
	return files, nil
}

// extensions matches a name's trailing extensions: those that begin with a
// letter, so that the dot of zipf-1.1 or of a date is kept.
var extensions = regexp.MustCompile(`(\.[A-Za-z][A-Za-z0-9]*(\.\d{1,3})?)+$`)

func nameOf(path string) string {
	if path == "-" {
		return "stdin"
	}
	base := filepath.Base(path)
	if name := extensions.ReplaceAllString(base, ""); name != "" {
		return name
	}
	return base
}

// distinguishNames falls back on the file's name, then its path, then a number,
// for traces such as access.log and access.log.1 that would share a name.
func (s Set) distinguishNames() {
	for _, rename := range []func(t *Trace, position int) string{
		func(t *Trace, _ int) string { return filepath.Base(t.Path) },
		func(t *Trace, _ int) string { return t.Path },
		func(t *Trace, position int) string { return fmt.Sprintf("%s#%d", t.Path, position+1) },
	} {
		uses := map[string]int{}
		for _, t := range s {
			uses[t.Name]++
		}
		for i, t := range s {
			if uses[t.Name] > 1 {
				t.Name = rename(t, i)
			}
		}
	}
}
