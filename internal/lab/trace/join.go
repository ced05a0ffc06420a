package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
)

// MaxSize is the largest object, 1 PiB.
const MaxSize = 1 << 50

const (
	// maxTotalBytes leaves the counters of bytes room for one more batch.
	maxTotalBytes = math.MaxInt64 - BatchSize*MaxSize
	// maxNotes keeps the notes on thousands of files to a screen.
	maxNotes = 20
)

// OpenJoined reads files, "-", and everything in and below folders as one trace
// in the order of time, be they rotated files or the logs of several servers.
// Files without times are taken as rotation numbers them: access.log.2 first.
func OpenJoined(ctx context.Context, paths []string, o Options) (*Trace, error) {
	files, err := expandAll(paths)
	if err != nil {
		return nil, err
	}
	if len(files) == 1 {
		return Open(ctx, files[0], o)
	}
	if err := refuseRepeats(files); err != nil {
		return nil, err
	}
	slices.SortStableFunc(files, func(a, b string) int { return cmp.Compare(rotation(b), rotation(a)) })
	parts := make([]*part, len(files))
	for i, file := range files {
		parts[i] = &part{path: file, rank: i}
	}
	newest := files[len(files)-1]
	t := &Trace{Name: nameOf(newest), Path: fmt.Sprintf("%s and %d more", displayPath(newest), len(files)-1)}
	if err := t.read(ctx, parts, o, new(spool)); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

var rotationSuffix = regexp.MustCompile(`\.(\d{1,4})(\.(gz|zst|bz2))?$`)

func rotation(path string) int {
	parts := rotationSuffix.FindStringSubmatch(path)
	if parts == nil {
		return -1
	}
	number, _ := strconv.Atoi(parts[1])
	return number
}

// refuseRepeats catches overlapping patterns, which would make a hit of every request.
func refuseRepeats(files []string) error {
	seen := map[string]bool{}
	for _, file := range files {
		resolved, err := filepath.EvalSymlinks(file)
		if err != nil {
			continue // a pipe, or a file that opening will complain of
		}
		resolved, _ = filepath.Abs(resolved)
		if seen[resolved] {
			return fmt.Errorf("%s: the file is named twice, so its requests would count twice", file)
		}
		seen[resolved] = true
	}
	return nil
}

// read parses the parts into the spool. If they show late that their dates were
// read in the wrong order, it reads them again.
func (t *Trace) read(ctx context.Context, parts []*part, o Options, s *spool) error {
	s.users.Add(1)
	t.spool.Store(s)
	if err := t.readOnce(ctx, parts, o); err != nil {
		return err
	}
	guessed := slices.ContainsFunc(parts, func(p *part) bool { return p.findings.guessedDates })
	monthFirst := slices.ContainsFunc(parts, func(p *part) bool { return p.findings.dateOrder == MonthFirst })
	stream := slices.ContainsFunc(parts, func(p *part) bool { return !isRegular(p.path) })
	if guessed && monthFirst && !stream {
		o.DateOrder = MonthFirst
		return t.readOnce(ctx, parts, o)
	}
	return nil
}

func (t *Trace) readOnce(ctx context.Context, parts []*part, o Options) error {
	m := &merger{options: o, history: newHistory(), count: progressOf(parts, o.Progress)}
	t.Logged, t.length = Logged{}, 0
	err := m.start(ctx, parts)
	if err == nil {
		t.batches, err = t.spool.Load().keep(t.collect(ctx, m))
	}
	for _, p := range parts {
		p.close()
	}
	if err != nil {
		return err
	}
	t.gather(parts)
	switch {
	case t.length > 0:
		return nil
	case len(t.Skipped) > 0:
		return fmt.Errorf("%s: %w; %s", t.Path, errNoRequests, t.Skipped)
	}
	return fmt.Errorf("%s: %w", t.Path, errEmpty)
}

// collect gathers the merged requests into batches, and counts them.
func (t *Trace) collect(ctx context.Context, m *merger) iter.Seq2[batch, error] {
	return func(yield func(batch, error) bool) {
		var b batch
		var total int64
		for m.options.Limit == 0 || t.length < m.options.Limit {
			p, err := m.next(ctx)
			if errors.Is(err, io.EOF) {
				break
			}
			if err == nil && p.request.Size >= maxTotalBytes-total {
				err = fmt.Errorf("%s: the sizes add up to more than the limit of 4 EiB; is the size column the right one?", displayPath(p.path))
			}
			if err != nil {
				yield(batch{}, err)
				return
			}
			total += p.request.Size
			t.length++
			t.Logged.count(p.detail)
			b.add(p.request, p.detail)
			if len(b.requests) == BatchSize {
				if !yield(b, ctx.Err()) {
					return
				}
				b = batch{b.requests[:0], b.details[:0]}
			}
		}
		if len(b.requests) > 0 {
			yield(b, nil)
		}
	}
}

// gather makes the parts' findings the trace's, naming the file if there are several.
func (t *Trace) gather(parts []*part) {
	t.Notes, t.Skipped, t.timeFault = nil, nil, ""
	for _, p := range parts {
		found, file, prefix := p.findings, "", ""
		if len(parts) > 1 {
			file = displayPath(p.path)
			prefix = file + ": "
		}
		for _, note := range found.notes {
			t.Notes = append(t.Notes, prefix+note)
		}
		t.Skipped = t.Skipped.plus(found.skips, file)
		t.Format = cmp.Or(found.format, t.Format)
		t.Logged.WholeTimes = t.Logged.WholeTimes || found.wholeTimes
		if t.timeFault == "" && found.timeFault != "" {
			t.timeFault = prefix + found.timeFault
		}
	}
	if more := len(t.Notes) - maxNotes; more > 0 {
		t.Notes = append(t.Notes[:maxNotes], fmt.Sprintf("%d more notes are left out", more))
	}
}

func progressOf(parts []*part, report func(read, total int64)) func(bytes int) {
	if report == nil {
		return nil
	}
	var read, total int64
	for _, p := range parts {
		if info, err := os.Stat(p.path); err == nil {
			total += info.Size()
		}
	}
	// Files that overlap in time are read ahead side by side.
	var mu sync.Mutex
	return func(bytes int) {
		mu.Lock()
		defer mu.Unlock()
		read += int64(bytes)
		report(min(read, total), total)
	}
}

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && err == nil && info.Mode().IsRegular()
}
