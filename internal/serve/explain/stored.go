package explain

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

const mostTags = 20

// storedWeight matches the weight that a variant keeps with each language.
var storedWeight = regexp.MustCompile(`;\d+`)

// describe adds the lines for one stored response.
func (r *report) describe(h cache.Holding) {
	e, key := h.Entry, route.SplitKey(h.Entry.Key())
	size := humanize.IBytes(uint64(h.Length))
	if coding := e.Head().Get("Content-Encoding"); coding != "" {
		size += " as " + coding
	} else if e.Facts.IsRecodable() {
		size += " as gzip, for clients of every encoding"
	}
	r.add("stored", "%s://%s%s, status %d, %s, %s", key.Scheme, key.Host, key.Target, e.Facts.Status, size, place(h))
	if e.Facts.IsSliced() {
		count := r.tiers.CountSlices(e)
		r.add("slices", "of %d, %d are in memory and %d on disk", count.Counted, count.InMemory, count.OnDisk)
	}
	if selecting := describeFields(key.Fields + "\n" + string(e.Variant())); selecting != "" {
		r.add("variant", "%s", selecting)
	}
	r.describeAge(h)
	if tags := describeTags(e.Head()); tags != "" {
		r.add("tags", "%s", tags)
	}
}

func place(h cache.Holding) string {
	switch {
	case h.InMemory && h.OnDisk:
		return "in memory and on disk"
	case h.OnDisk:
		return "on disk"
	}
	return "in memory"
}

func (r *report) describeAge(h cache.Holding) {
	e, overrides := h.Entry, &r.routing.Rule.Overrides
	age := e.Facts.Age(r.now.UnixNano())
	terms, refusal := e.Facts.Terms(overrides)
	switch {
	case refusal != httpcache.None:
		r.add("age", "%s, and not usable under this rule: %s", short(age), refusal)
		return
	case e.ExpiredAt() != 0:
		r.add("age", "%s, and stale since a soft purge", short(age))
	case age < terms.Lifetime:
		r.add("age", "%s, and fresh for %s more", short(age), short(terms.Lifetime-age))
	default:
		r.add("age", "%s, and stale for %s", short(age), short(age-terms.Lifetime))
	}
	r.add("lifetime", "%s, from %s", short(terms.Lifetime), e.Description().LifetimeSource(overrides))
}

// describeFields words the lines of a key or a variant. Values that may sign a
// visitor in are left out, so only those of well-known fields are shown.
func describeFields(lines string) string {
	var parts []string
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, present := strings.Cut(line, ":")
		switch {
		case line == "":
		case !present:
			parts = append(parts, "no "+name)
		case fields.Same(name, "Accept-Language"):
			parts = append(parts, fmt.Sprintf("%s: %.200s", name, strings.Trim(storedWeight.ReplaceAllString(value, ""), ",")))
		case fields.HasPrefix(name, "Accept") || fields.HasPrefix(name, "X-Forwarded-") || fields.OneOf(name, "Origin", "User-Agent"):
			parts = append(parts, fmt.Sprintf("%s: %.200s", name, strings.TrimSpace(value)))
		default:
			parts = append(parts, name+": (hidden)")
		}
	}
	return strings.Join(parts, "; ")
}

func describeTags(head fields.Block) string {
	var names []string
	for _, tag := range httpcache.Tags(head) {
		names = append(names, tag.Name)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	if len(names) > mostTags {
		return fmt.Sprintf("%s, and %d more", strings.Join(names[:mostTags], ", "), len(names)-mostTags)
	}
	return strings.Join(names, ", ")
}
