package store

import (
	"strings"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

const (
	// tagCost is charged for each tag: its link, and a slot in the map as if
	// no other entry had the tag.
	tagCost = 112
	// taggedCost is charged once, for the slot that holds an entry's links.
	taggedCost = 56
	// commonScopes is how many scopes a URL purge tries one by one. A scope is
	// what follows the target in a key: host, scheme and added fields. Most
	// caches have a few, so they need no index by target at all. Entries in
	// further scopes carry their target as a tag, as do those whose target is
	// not in its normal spelling.
	commonScopes = 64
)

// tagLink is an entry's place in the list of one tag.
type tagLink struct {
	httpcache.Tag
	entry          *Entry
	previous, next *tagLink
}

func splitScope(key string) (target, scope string) {
	space := strings.IndexByte(key, ' ')
	return key[:space], key[space:]
}

// targetTag is the normal spelling of a key's target and a space. As a rule that
// is how the key begins, and it shares the key's memory. A group of the same
// name does no harm: a purge checks each entry that it finds.
func targetTag(key string) (tag string, respelled bool) {
	target, _ := splitScope(key)
	if normal := route.NormalTarget(target); normal != target {
		return normal + " ", true
	}
	return key[:len(target)+1], false
}

func (e *Entry) tags() []httpcache.Tag {
	tags := httpcache.Tags(e.Head())
	if e.listedByTarget {
		name, _ := targetTag(e.Key())
		tags = append(tags, httpcache.Tag{Name: name})
	}
	return tags
}

// prepareTags returns a new entry's tags, and charges it for them.
func (s *Store) prepareTags(e *Entry) []httpcache.Tag {
	_, scope := splitScope(e.Key())
	name, respelled := targetTag(e.Key())
	if respelled {
		e.overhead += uint32(len(name))
	}
	// Each slice would be a scope of its own.
	e.listedByTarget = respelled || e.Facts.IsSlice() || s.scopes[scope] == nil && len(s.scopes) >= commonScopes
	tags := e.tags()
	if e.tagged = len(tags) > 0; e.tagged {
		e.overhead += uint32(taggedCost + len(tags)*tagCost)
	}
	return tags
}

func (s *Store) linkTags(e *Entry, tags []httpcache.Tag) {
	if !e.listedByTarget {
		_, scope := splitScope(e.Key())
		if s.scopes[scope] == nil {
			s.scopes[strings.Clone(scope)] = new(int)
		}
		*s.scopes[scope]++
	}
	if !e.tagged {
		return
	}
	links := make([]tagLink, len(tags))
	s.links[e] = links
	for i, tag := range tags {
		link := &links[i]
		link.Tag, link.entry = tag, e
		if link.next = s.tagged[link.Name]; link.next != nil {
			link.next.previous = link
		}
		s.tagged[link.Name] = link
	}
}

func (s *Store) unlinkTags(e *Entry) {
	if !e.listedByTarget {
		_, scope := splitScope(e.Key())
		if *s.scopes[scope]--; *s.scopes[scope] == 0 {
			delete(s.scopes, scope)
		}
	}
	if !e.tagged {
		return
	}
	links := s.links[e]
	delete(s.links, e)
	for i := range links {
		link := &links[i]
		if link.next != nil {
			link.next.previous = link.previous
		}
		switch {
		case link.previous != nil:
			link.previous.next = link.next
		case link.next != nil:
			// This also replaces the map's key, which would keep e's memory alive.
			s.tagged[link.next.Name] = link.next
		default:
			delete(s.tagged, link.Name)
		}
	}
}
