package disk

import (
	"slices"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
)

// purgeLog holds the purges that no sweep has finished yet, oldest first. Keys
// and tags are not in memory, so a record is checked against them when it is read.
type purgeLog struct {
	all []*format.Purge
	// Each purge is also in one of these.
	byTarget, byTag      map[string][]*format.Purge
	withPatterns, others []*format.Purge
	// size is the bytes that they take in the journal.
	size int64
}

func (l *purgeLog) add(p *format.Purge) {
	if l.byTarget == nil {
		l.byTarget, l.byTag = make(map[string][]*format.Purge), make(map[string][]*format.Purge)
	}
	l.all = append(l.all, p)
	l.size += p.Size()
	switch {
	case len(p.Patterns) > 0:
		l.withPatterns = append(l.withPatterns, p)
	case len(p.Targets) > 0:
		for _, target := range p.Targets {
			l.byTarget[target] = append(l.byTarget[target], p)
		}
	case len(p.Tags) > 0:
		for _, tag := range p.Tags {
			l.byTag[tag] = append(l.byTag[tag], p)
		}
	default:
		l.others = append(l.others, p)
	}
}

// retire drops the purges up to a stamp.
func (l *purgeLog) retire(upTo format.Stamp) {
	all := l.all
	*l = purgeLog{}
	for _, p := range all {
		if p.Stamp > upTo {
			l.add(p)
		}
	}
}

// verdict is what the purges make of a record.
type verdict struct {
	purged bool
	// expiredAt is the time of the earliest soft purge in Unix nanoseconds, or 0.
	expiredAt int64
}

func (l *purgeLog) judge(r *format.Record, screened screening) verdict {
	v := screened.verdict
	if len(l.all) == 0 || l.all[len(l.all)-1].Stamp < r.Stored {
		return v
	}
	v.apply(l.byTarget[normalTarget(r.Key)], r)
	v.apply(l.others, r)
	v.apply(l.missed(screened), r)
	if len(l.byTag) > 0 {
		for _, tag := range httpcache.Tags(r.Head) {
			v.apply(l.byTag[tag.Name], r)
		}
	}
	return v
}

func (v *verdict) apply(purges []*format.Purge, r *format.Record) {
	for _, p := range slices.Backward(purges) {
		switch {
		case p.Stamp < r.Stored || v.purged:
			return
		case p.ExpiredAt != 0 && earliest(v.expiredAt, p.ExpiredAt) == v.expiredAt:
			// It would change nothing. A purge comes here once for each tag that it shares with the record.
		case !covers(p, r):
		case p.ExpiredAt == 0:
			v.purged = true
		default:
			v.expiredAt = earliest(v.expiredAt, p.ExpiredAt)
		}
	}
}

// normalTarget is the spelling by which a purge names a key's target.
func normalTarget(key string) string { return route.NormalTarget(route.SplitKey(key).Target) }

func covers(p *format.Purge, r *format.Record) bool {
	return (p.Meaning == "" || p.Meaning == route.SplitKey(r.Key).Meaning) && p.Covers(r.Key, r.Head)
}

func coversAll(p *format.Purge) bool {
	return p.SelectsAll() && p.Meaning == ""
}

// earliest treats 0 as never.
func earliest(a, b int64) int64 {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
