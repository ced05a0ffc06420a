package format

import (
	"fmt"
	"regexp"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

const (
	journalMagic = "SCIONJNL"
	// identitySize covers the magic, the version, the secret and their checksum.
	identitySize = 32
	commitSize   = 12
	// JournalStartSize is where the journal's first frame starts.
	JournalStartSize = identitySize + 2*commitSize

	frameHeaderSize = 8
	// MarkSize and StandingSize are the bytes that one takes in a frame.
	MarkSize     = 21
	StandingSize = 15
)

// VersionError means that another release wrote the folder.
type VersionError struct{ Version uint32 }

func (e VersionError) Error() string {
	return fmt.Sprintf("its files have version %d, and this program reads version %d", e.Version, Version)
}

// Purge ends the responses stored before it that match all its set fields.
type Purge struct {
	Stamp Stamp
	// Selection is normalized.
	store.Selection
	// Meaning is the digest in a key: see route.Digest.
	Meaning string
	// ExpiredAt is the time of a soft purge in Unix nanoseconds, or 0.
	ExpiredAt int64
}

// Mark ends the records with its id that were written before it.
type Mark struct {
	ID    uint64
	Stamp Stamp
	// ExpiredAt is the time of a soft purge in Unix seconds, or 0.
	ExpiredAt uint32
}

// Standing is what the ranking knows of an object.
type Standing struct {
	ID uint64
	// Age counts the requests since its last one.
	Age             uint32
	Requests, Class uint8
}

// Items are the contents of frames.
type Items struct {
	// Clock is a stamp that the folder has reached. Floor ends every record
	// written before it. Of several, the highest counts.
	Clock, Floor Stamp
	// Meanings, unless nil, are all that the keys may have.
	Meanings  []string
	Purges    []*Purge
	Marks     []Mark
	Standings []Standing
}

const (
	clockItem = iota + 1
	meaningsItem
	purgeItem
	markItem
	standingItem
)

// AppendFrame appends items as one frame, which is read whole or not at all.
func AppendFrame(dst []byte, items *Items) []byte {
	start := len(dst)
	dst = append(dst, make([]byte, frameHeaderSize)...)
	dst = order.AppendUint64(order.AppendUint64(append(dst, clockItem), uint64(items.Clock)), uint64(items.Floor))
	if items.Meanings != nil {
		dst = appendTexts(append(dst, meaningsItem), items.Meanings)
	}
	for _, p := range items.Purges {
		dst = appendPurge(dst, p)
	}
	for _, m := range items.Marks {
		dst = order.AppendUint64(order.AppendUint64(append(dst, markItem), m.ID), uint64(m.Stamp))
		dst = order.AppendUint32(dst, m.ExpiredAt)
	}
	for _, s := range items.Standings {
		dst = order.AppendUint32(order.AppendUint64(append(dst, standingItem), s.ID), s.Age)
		dst = append(dst, s.Requests, s.Class)
	}
	payload := dst[start+frameHeaderSize:]
	order.PutUint32(dst[start:], uint32(len(payload)))
	order.PutUint32(dst[start+4:], Checksum(0, payload))
	return dst
}

// Size is the bytes that the purge takes in a frame.
func (p *Purge) Size() int64 { return int64(len(appendPurge(nil, p))) }

func appendPurge(dst []byte, p *Purge) []byte {
	dst = order.AppendUint64(order.AppendUint64(append(dst, purgeItem), uint64(p.Stamp)), uint64(p.ExpiredAt))
	dst = appendTexts(appendTexts(appendTexts(dst, p.Hosts), p.Targets), p.Prefixes)
	dst = appendPatterns(appendTexts(dst, p.Tags), p.Patterns)
	dst = appendText(dst, p.Meaning)
	if p.Group {
		return append(dst, 1)
	}
	return append(dst, 0)
}

func appendPatterns(dst []byte, patterns []store.Pattern) []byte {
	dst = order.AppendUint32(dst, uint32(len(patterns)))
	for _, p := range patterns {
		dst = appendText(appendText(dst, p.Subject), p.Regexp.String())
	}
	return dst
}

func readPurge(d *decoder) (p *Purge, sound bool) {
	p = &Purge{Stamp: Stamp(d.u64()), ExpiredAt: d.i64()}
	p.Selection = store.Selection{Hosts: d.texts(), Targets: d.texts(), Prefixes: d.texts(), Tags: d.texts()}
	for n := d.u32(); n > 0 && !d.short; n-- {
		subject := d.text()
		compiled, err := regexp.Compile(d.text())
		if err != nil {
			return nil, false
		}
		p.Patterns = append(p.Patterns, store.Pattern{Subject: subject, Regexp: compiled})
	}
	p.Meaning = d.text()
	p.Group = d.u8() != 0
	return p, true
}

// ReadFrames adds the sound frames at the start of data to items, and returns their length.
func ReadFrames(data []byte, items *Items) (length int) {
	for {
		d := decoder{rest: data[length:]}
		size, sum := d.u32(), d.u32()
		payload := d.take(int(size))
		if d.short || size == 0 || Checksum(0, payload) != sum {
			return length
		}
		more := *items
		if !more.read(&decoder{rest: payload}) {
			return length
		}
		*items = more
		length += frameHeaderSize + len(payload)
	}
}

func (items *Items) read(d *decoder) (sound bool) {
	for len(d.rest) > 0 {
		switch d.u8() {
		case clockItem:
			items.Clock, items.Floor = max(items.Clock, Stamp(d.u64())), max(items.Floor, Stamp(d.u64()))
		case meaningsItem:
			items.Meanings = d.texts()
		case purgeItem:
			p, sound := readPurge(d)
			if !sound {
				return false
			}
			items.Purges = append(items.Purges, p)
		case markItem:
			items.Marks = append(items.Marks, Mark{ID: d.u64(), Stamp: Stamp(d.u64()), ExpiredAt: d.u32()})
		case standingItem:
			items.Standings = append(items.Standings, Standing{ID: d.u64(), Age: d.u32(), Requests: d.u8(), Class: d.u8()})
		default:
			return false
		}
	}
	return !d.short
}

// NewJournal returns a whole journal that holds items.
func (s Secret) NewJournal(items *Items) []byte {
	data := order.AppendUint32([]byte(journalMagic), Version)
	data = order.AppendUint64(order.AppendUint64(data, s[0]), s[1])
	data = order.AppendUint32(data, Checksum(0, data))
	data = AppendFrame(append(data, make([]byte, 2*commitSize)...), items)
	for turn := range 2 {
		commit, offset := Commit(int64(len(data)), turn)
		copy(data[offset:], commit)
	}
	return data
}

// Commit returns the bytes that say that the journal is synced up to length,
// and where they go. They tell a frame that a crash cut short, which nobody
// relied on, from one that was damaged later. Commits take turns at two places,
// so that a crash tears only one.
func Commit(length int64, turn int) (commit []byte, offset int64) {
	commit = order.AppendUint64(nil, uint64(length))
	return order.AppendUint32(commit, Checksum(0, commit)), int64(identitySize + turn%2*commitSize)
}

func readSecret(data []byte) (Secret, error) {
	d := decoder{rest: data}
	magic, version := string(d.take(len(journalMagic))), d.u32()
	secret, sum := Secret{d.u64(), d.u64()}, d.u32()
	switch {
	case d.short || magic != journalMagic || sum != Checksum(0, data[:identitySize-4]):
		return Secret{}, ErrDamaged
	case version != Version:
		return Secret{}, VersionError{version}
	}
	return secret, nil
}

// ReadJournal returns ErrDamaged if anything that was committed is missing.
func ReadJournal(data []byte) (Secret, Items, error) {
	secret, err := readSecret(data)
	if err != nil {
		return secret, Items{}, err
	}
	var committed uint64
	d := decoder{rest: data[identitySize:]}
	for range 2 {
		length, sum := d.take(8), d.u32()
		if Checksum(0, length) == sum {
			committed = max(committed, order.Uint64(length))
		}
	}
	var items Items
	if length := JournalStartSize + ReadFrames(d.rest, &items); d.short || committed == 0 || uint64(length) < committed {
		return secret, Items{}, ErrDamaged
	}
	return secret, items, nil
}
