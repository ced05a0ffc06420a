package store

import (
	"strings"
	"testing"
)

func TestLargePurgesAreForgottenSoonerAndThenCoverEverything(t *testing.T) {
	var s Store
	large := &Selection{Targets: []string{"/" + strings.Repeat("x", purgeBytes/4)}}
	for range 3 {
		s.purges.add(large)
	}
	const key = "/other host http meaning"
	if s.MayBePurgedSince(0, key) {
		t.Error("purges within the limit cover another URL")
	}
	s.purges.add(large)
	if s.purges.bytes > purgeBytes || !s.MayBePurgedSince(0, key) || s.MayBePurgedSince(1, key) {
		t.Errorf("%d bytes are kept; only the first purge must be forgotten", s.purges.bytes)
	}
}
