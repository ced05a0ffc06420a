package disk

import (
	"regexp"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

func TestPatternThatComesDuringAScreeningStillApplies(t *testing.T) {
	var x index
	purge := func(stamp format.Stamp, pattern string) {
		patterns := []store.Pattern{{Subject: store.TargetSubject, Regexp: regexp.MustCompile(pattern)}}
		x.purges.add(&format.Purge{Stamp: stamp, Selection: store.Selection{Patterns: patterns}})
	}
	record := &format.Record{Key: keyOf(7)}
	purge(1, "8$")
	screened := x.screen(record)
	if x.purges.judge(record, screened).purged || len(x.purges.missed(screened)) > 0 {
		t.Error("the first pattern matched, or is tried again under the lock")
	}
	purge(2, "7$")
	if !x.purges.judge(record, screened).purged {
		t.Error("the second pattern was missed")
	}
}
