package disk

import (
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

const (
	// After a sweep of every record, the next waits restFactor times as long as
	// it took, unless the journal is getting full.
	restFactor = 10
	// standingsInterval is how often the standings are saved, for the case of a crash.
	standingsInterval = 15 * time.Minute
)

// sweeper applies the purges to the records that nobody reads. That frees their
// room, and lets the journal forget the purges.
type sweeper struct {
	*shared
	restUntil time.Time
	// pace is set during a sweep that has patterns to try.
	pace *store.Pace
}

func (s *sweeper) run(stop <-chan struct{}) {
	ticker, standings := time.NewTicker(syncInterval), time.NewTicker(standingsInterval)
	defer ticker.Stop()
	defer standings.Stop()
	for {
		select {
		case <-stop:
			return
		case <-standings.C:
			s.saveStandings()
			// A file system that was full may have room again.
			s.configure(s.settings.Load())
		case <-ticker.C:
		case <-s.wakeSweeper:
		}
		s.sweep(stop)
	}
}

// crowded reports whether the purges should be swept without delay.
func (x *index) crowded() bool {
	return x.purges.size > x.PurgeLimit()/4 || len(x.purges.withPatterns) >= manyPatterns
}

func (s *sweeper) sweep(stop <-chan struct{}) {
	x := s.index
	x.mu.Lock()
	purges, crowded := x.purges.all, x.crowded()
	byTargetOnly := len(x.purges.byTag)+len(x.purges.withPatterns)+len(x.purges.others) == 0
	s.pace = nil
	if len(x.purges.withPatterns) > 0 {
		s.pace = new(store.Pace)
	}
	x.mu.Unlock()

	switch start := time.Now(); {
	case len(purges) == 0:
		return
	case byTargetOnly:
		for _, p := range purges {
			if !s.examineAll(s.withTargets(p.Targets), stop) {
				return
			}
		}
	case start.Before(s.restUntil) && !crowded:
		return
	default:
		var slots []catalog.Slot
		for shard := range catalog.Shards {
			x.mu.Lock()
			slots = append(slots[:0], x.Shard(shard)...)
			x.mu.Unlock()
			if !s.examineAll(slots, stop) {
				return
			}
		}
		s.restUntil = time.Now().Add(restFactor * time.Since(start))
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.purges.retire(purges[len(purges)-1].Stamp)
	if crowded {
		signal(s.wakeJournal)
	}
}

// withTargets returns the slots that may have one of the targets.
func (s *shared) withTargets(targets []string) (slots []catalog.Slot) {
	s.index.mu.Lock()
	defer s.index.mu.Unlock()
	for _, target := range targets {
		slots = s.index.AppendByTarget(slots, s.hashTarget(target))
	}
	return slots
}

// examineAll reports false if it had to stop.
func (s *sweeper) examineAll(slots []catalog.Slot, stop <-chan struct{}) bool {
	for _, slot := range slots {
		select {
		case <-stop:
			return false
		default:
		}
		if s.pace != nil {
			s.pace.Step()
		}
		if _, err := s.examine(slot.ID, false); err != nil {
			// The purge may have meant it.
			s.index.mu.Lock()
			s.index.kill(slot.ID)
			s.index.mu.Unlock()
		}
	}
	return true
}

// saveStandings lets the next start know which objects are worth most. The file
// is only advice, so a crash may leave any part of it.
func (s *sweeper) saveStandings() {
	if s.health.fails(recording) || !s.requested.Swap(false) {
		return
	}
	file, err := s.folder.Create(standingsName)
	if err != nil {
		s.health.note(writing, err)
		return
	}
	defer file.Close()
	x := s.index
	var size int64
	var items format.Items
	for shard := range catalog.Shards {
		x.mu.Lock()
		items.Standings = x.AppendStandings(items.Standings, shard)
		var frame []byte
		if len(items.Standings) >= 4096 || shard == catalog.Shards-1 {
			frame = format.AppendFrame(nil, &items)
			items.Standings = items.Standings[:0]
		}
		fits := size+int64(len(frame)) <= x.StandingsLimit()
		if fits {
			x.StandingsSize = size + int64(len(frame))
		}
		x.mu.Unlock()
		if !fits || s.meter.write(s.ctx, file, frame, size) != nil {
			return
		}
		size += int64(len(frame))
	}
}
