package route

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
)

const (
	digestLength = 8
	// maxDigests bounds the pairs of an origin and a shared key whose digests
	// are kept. Past it, each request works out its own, and a reload leaves
	// obsolete entries to be evicted.
	maxDigests = 1 << 17
)

// Digest sums up what a key means: the origin behind it and the way it is
// built. Every key holds one, so after a reload or a restart an old entry can
// only be found by a request that still means the same. Snapshots hold keys, so
// the digest of given settings must never change.
func Digest(origin string, k Key) string {
	return string(appendDigest(nil, strconv.Quote(origin), k.text()))
}

func (k *Key) text() string {
	return fmt.Sprintf("%q %q %t %q %q", k.DropQuery, k.KeepQuery, k.SortQuery, k.Headers, k.Cookies) + k.Edits
}

func appendDigest(dst []byte, quotedOrigin, keyText string) []byte {
	text := make([]byte, 0, 256)
	text = append(text, quotedOrigin...)
	text = append(text, ' ')
	text = append(text, keyText...)
	sum := sha256.Sum256(text)
	return base64.RawURLEncoding.AppendEncode(dst, sum[:base64.RawURLEncoding.DecodedLen(digestLength)])
}

// originDigests gives the digests of one origin with the keys of the shared rules.
type originDigests struct {
	quotedOrigin string
	keyTexts     []string
	// known holds them end to end, unless there are more than maxDigests.
	known string
}

func (o *originDigests) appendDigest(dst []byte, key int) []byte {
	if o.known == "" {
		return appendDigest(dst, o.quotedOrigin, o.keyTexts[key])
	}
	return append(dst, o.known[key*digestLength:][:digestLength]...)
}

// Meanings holds the digests that the keys of a Table can have. It is nil if
// they are too many to list.
type Meanings map[string]bool

// Has reports whether some request could have a key with the digest.
func (m Meanings) Has(digest string) bool { return m == nil || m[digest] }

// Covers reports whether m has every digest that other does.
func (m Meanings) Covers(other Meanings) bool {
	for digest := range other {
		if !m.Has(digest) {
			return false
		}
	}
	return m == nil || other != nil
}

// Meanings returns the Table's own, which must not be changed.
func (t *Table) Meanings() Meanings { return t.meanings }

// assignDigests completes the routes and rules.
func assignDigests(c Config) Meanings {
	keyTexts := numberKeys(c.Rules)
	meanings := make(Meanings)
	origins := make(map[int]*originDigests)
	for _, route := range c.Routes {
		if origins[route.Origin] == nil {
			origins[route.Origin] = &originDigests{quotedOrigin: strconv.Quote(c.Origins[route.Origin]), keyTexts: keyTexts}
		}
		route.digests = origins[route.Origin]
		for _, rule := range route.Rules {
			rule.digest = Digest(c.Origins[route.Origin], rule.Key)
			meanings[rule.digest] = true
		}
	}
	if len(origins)*len(keyTexts) > maxDigests {
		return nil
	}
	for _, o := range origins {
		var known []byte
		for key := range keyTexts {
			known = o.appendDigest(known, key)
		}
		o.known = string(known)
		for rest := o.known; rest != ""; rest = rest[digestLength:] {
			meanings[rest[:digestLength]] = true
		}
	}
	return meanings
}

// numberKeys gives rules with equal keys the same sharedKey, and returns the text of each.
func numberKeys(rules []*Rule) (texts []string) {
	places := make(map[string]int)
	for _, rule := range rules {
		text := rule.Key.text()
		if _, known := places[text]; !known {
			places[text] = len(texts)
			texts = append(texts, text)
		}
		rule.sharedKey = places[text]
	}
	return texts
}
