package format

import (
	"bytes"
	"errors"
	"reflect"
	"regexp"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

var (
	secret = Secret{1, 2}
	first  = Place{Segment: 7, Offset: StartSize}
	record = Record{
		Entry: Entry{Label: Label{ID: 1, Size: HeaderSize + 16, Target: 2, Vary: 3, Kind: Slice}, Written: 4, Requests: 5},
		Key:   "key", Stored: 6, Renews: 7, ExpiredAt: 8, UselessAt: 9, BodySum: 10,
		Description: httpcache.Description{
			Variant: "A\n", Head: "B: cd\r\n",
			Facts: httpcache.Facts{Born: -11, Arrived: 12, Lifetime: 13, WhileRevalidate: -1, IfError: 14, Status: 200, Flags: 15},
		},
	}
	items = Items{
		Clock: 9, Floor: 2, Meanings: []string{"m"}, Marks: []Mark{{1, 2, 3}}, Standings: []Standing{{4, 5, 6, 7}},
		Purges: []*Purge{{Stamp: 3, Meaning: "m", ExpiredAt: 4, Selection: store.Selection{
			Hosts: []string{"h"}, Targets: []string{"/a", "/b"}, Prefixes: []string{"/"}, Tags: []string{"t", "u"}, Group: true,
			Patterns: []store.Pattern{{Subject: store.TargetSubject, Regexp: regexp.MustCompile("a|b")}},
		}}},
	}
)

func openSegment() []byte {
	return append(secret.AppendRecord(AppendStart(nil), first, &record), "body"...)
}

func TestRecordIsReadOnlyAtItsPlaceWithItsSecret(t *testing.T) {
	file := bytes.NewReader(openSegment())
	if got, err := secret.ReadRecord(file, first, nil); err != nil || got != record || got.BodySize() != 4 {
		t.Errorf("got %+v, %v", got, err)
	}
	_, elsewhere := secret.ReadRecord(file, Place{8, StartSize}, nil)
	_, foreign := Secret{1, 3}.ReadRecord(file, first, nil)
	if !errors.Is(elsewhere, ErrDamaged) || !errors.Is(foreign, ErrDamaged) {
		t.Errorf("in another segment: %v; with another secret: %v", elsewhere, foreign)
	}
}

func TestJournalTellsATornFrameFromADamagedOne(t *testing.T) {
	data := AppendFrame(secret.NewJournal(&items), &Items{Clock: 10})
	if _, got, err := ReadJournal(data[:len(data)-1]); err != nil || !reflect.DeepEqual(got, items) {
		t.Errorf("before its commit: %+v, %v", got, err)
	}
	commit, offset := Commit(int64(len(data)), 1)
	copy(data[offset:], commit)
	if _, _, err := ReadJournal(data[:len(data)-1]); !errors.Is(err, ErrDamaged) {
		t.Errorf("after its commit: %v", err)
	}
}

// Nobody can make a sound header or summary without the secret, so only the seeds' record may be found.
func FuzzSegment(f *testing.F) {
	f.Add(openSegment())
	f.Add(secret.AppendSummary(openSegment(), first.Segment, []Entry{record.Entry}))
	f.Fuzz(func(t *testing.T, data []byte) {
		file := bytes.NewReader(data)
		entries, err := (&SummaryReader{Secret: secret}).ReadEntries(file, first.Segment, file.Size())
		if err != nil || len(entries) > 1 || len(entries) == 1 && entries[0] != record.Entry {
			t.Fatalf("entries %+v, %v", entries, err)
		}
		got, err := secret.ReadRecord(file, first, data[min(StartSize, len(data)):len(data)/2+min(StartSize, (len(data)+1)/2)])
		if !errors.Is(err, ErrDamaged) && got != record {
			t.Fatalf("record %+v, %v", got, err)
		}
	})
}

func FuzzJournal(f *testing.F) {
	f.Add(secret.NewJournal(&items))
	f.Add(AppendFrame(nil, &items)[frameHeaderSize:])
	f.Fuzz(func(t *testing.T, data []byte) {
		_, read, err := ReadJournal(data)
		if err != nil {
			// As the payload of a frame, the data gets past the checksum.
			ReadFrames(append(order.AppendUint32(order.AppendUint32(nil, uint32(len(data))), Checksum(0, data)), data...), &read)
		}
		if _, again, err := ReadJournal(secret.NewJournal(&read)); err != nil || !reflect.DeepEqual(again, read) {
			t.Fatalf("%+v came back as %+v, %v", read, again, err)
		}
	})
}
