package httpcache

import (
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Tag is a name by which stored responses can be purged together.
type Tag struct {
	Name string
	// Group marks a member of Cache-Groups, which the origin may invalidate itself.
	Group bool
}

// The fields that hold tags, by what separates them.
var (
	blankSeparated = []string{"Surrogate-Key", "xkey"}
	commaSeparated = []string{"Cache-Tag", "X-Cache-Tags", "X-Magento-Tags"}
	// Drupal's modules write blanks or bars.
	barSeparated = []string{"Cache-Tags", "Purge-Cache-Tags"}
)

// Tags lists a response's tags and the members of its Cache-Groups.
func Tags(head fields.Block) []Tag {
	var tags []Tag
	var groups []string
	for name, value := range head.All() {
		switch {
		case fields.OneOf(name, blankSeparated...):
			for word := range strings.FieldsSeq(value) {
				tags = appendWithParts(tags, strings.Trim(word, ","))
			}
		case fields.OneOf(name, barSeparated...):
			for _, word := range SplitTags(value) {
				tags = append(tags, Tag{Name: word})
			}
		case fields.OneOf(name, commaSeparated...):
			for member := range strings.SplitSeq(value, ",") {
				tags = appendWithParts(tags, trimSpace(member))
			}
		case fields.Same(name, "Cache-Groups"):
			groups = append(groups, value)
		}
	}
	for _, group := range Groups(groups) {
		tags = append(tags, Tag{Name: group, Group: true})
	}
	return tags
}

// SplitTags cuts a list at blanks, commas and bars.
func SplitTags(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return isTagSeparator(r) || r == '|' })
}

// PurgesRead reports whether a purge can select responses by a field.
func PurgesRead(name string) bool {
	return fields.OneOf(name, "Content-Type", "Cache-Groups") ||
		fields.OneOf(name, blankSeparated...) || fields.OneOf(name, commaSeparated...) || fields.OneOf(name, barSeparated...)
}

// ForPurges returns the fields of a head that PurgesRead.
func ForPurges(head fields.Block) fields.Block {
	return head.List().Block(func(name string) bool { return !PurgesRead(name) })
}

// appendWithParts adds a tag and, if it holds commas or spaces, each of its
// parts. Origins mix up the two separators, and a purge must not miss for that.
func appendWithParts(tags []Tag, name string) []Tag {
	if name == "" {
		return tags
	}
	tags = append(tags, Tag{Name: name})
	for part := range strings.FieldsFuncSeq(name, isTagSeparator) {
		if part != name {
			tags = append(tags, Tag{Name: part})
		}
	}
	return tags
}

func isTagSeparator(r rune) bool { return r == ',' || r == ' ' || r == '\t' }

// Groups reads Cache-Groups or Cache-Group-Invalidation: a list of strings (RFC 9875).
func Groups(lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	list, err := httpsfv.UnmarshalList(lines)
	if err != nil {
		return nil
	}
	var groups []string
	for _, member := range list {
		item, _ := member.(httpsfv.Item)
		if group, ok := item.Value.(string); ok {
			groups = append(groups, group)
		}
	}
	return groups
}
