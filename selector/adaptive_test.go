package selector

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/policy"
)

// popularAmongScans suits experts that count requests, and not LRU.
func popularAmongScans() source {
	return blend(0.7, zipf(0, 20_000, 1.05, 500, 5), loop(1<<40, 1<<40, 3000))
}

func TestSCIONChoosesUntilThereIsEvidence(t *testing.T) {
	model, _ := sampleModel(t)
	for want, model := range map[[2]string]*Model{{"gdsf", "s3fifo"}: nil, {"fifo", "sieve"}: model} {
		r := start(t, Config{Capacity: 1 << 20, Mode: Adaptive, Model: model, Window: 200})
		r.replay(loop(0, 100, smallSize).take(2000))
		if len(r.switches) != 1 || [2]string{r.switches[0].From, r.switches[0].To} != want || r.Status().Leader != "" {
			t.Fatalf("with nothing evicted: switches %+v, leader %q", r.switches, r.Status().Leader)
		}
		status := r.replay(popularAmongScans().take(10_000)).Status()
		if status.Leader != status.Active || !strings.Contains(status.Reason, "simulat") {
			t.Errorf("under pressure: %+v, leader %q", status, status.Leader)
		}
	}
}

func TestTheCacheConvergesOnTheLeadersContents(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 20, Mode: Adaptive}).replay(popularAmongScans().take(40_000))
	leader := r.shadows.rivals.shadows[r.shadows.contest.leader].expert
	for resident := range leader.Residents() {
		if !r.live.Contains(resident.Key) {
			t.Fatalf("the cache lacks %+v", resident)
		}
	}
	if leader.Used() < 1<<19 {
		t.Errorf("the leader holds only %d bytes", leader.Used())
	}
}

func TestEachObjectiveIsServed(t *testing.T) {
	requests := zipf(0, 20_000, 1.05, 100, 10).take(40_000)
	var runs []*run
	for _, weight := range []float64{0, 0.5, 1} {
		runs = append(runs, start(t, Config{Capacity: 4 << 20, Mode: Adaptive, Objective: policy.Objective{ByteWeight: weight}}).replay(requests))
	}
	for i, own := range runs {
		for j, other := range runs {
			if objective := own.config.Objective; i != j && own.cost(objective) >= other.cost(objective) {
				t.Errorf("under %v, aiming at it costs %.4f and aiming at %v %.4f", objective, own.cost(objective), other.config.Objective, other.cost(objective))
			}
		}
	}
}

func TestSteadyTrafficSettles(t *testing.T) {
	skipIfShort(t)
	for name, traffic := range map[string]source{"skewed": zipf(0, 50_000, 1.05, 100, 10), "alike": zipf(0, 3000, 1.01, 4000, 0), "scans": popularAmongScans()} {
		requests := traffic.take(300_000)
		for _, objective := range []policy.Objective{{}, forBytes} {
			if r := start(t, Config{Capacity: 2 << 20, Mode: Adaptive, Objective: objective}).replay(requests); len(r.switches) > 3 {
				t.Errorf("%s under %v: %+v", name, objective, r.switches)
			}
		}
	}
}

func TestALeadMustBeClearAndLasting(t *testing.T) {
	const rival = 2
	held := traffic{requests: 1000}
	c := contest{leader: favourite}
	// advance adds requests of which each of the two alone misses so many in 100.
	advance := func(hundreds, favouriteMisses, rivalMisses int) (winner int) {
		for range hundreds {
			c.total.add(traffic{requests: 1}, 100)
			for range favouriteMisses {
				c.record(traffic{requests: 1}, 1<<favourite|1<<baseline, 1)
			}
			for range rivalMisses {
				c.record(traffic{requests: 1}, 1<<rival|1<<baseline, 1)
			}
			c.settle(100, 1000)
		}
		winner, _ = c.challenger(held)
		return winner
	}
	if winner := advance(15, 20, 0); winner != noLeader {
		t.Errorf("a burst that would not pay for a switch gave the lead to %d", winner)
	}
	if winner := advance(3000, 5, 15); winner != noLeader {
		t.Errorf("being behind gave the lead to %d", winner)
	}
	if winner := advance(1200, 6, 5); winner != rival {
		t.Errorf("a lasting lead of 0.01, after a long time behind, gave the lead to %d", winner)
	}
	c.appoint(rival)
	if winner := advance(200, 5, 10); winner != favourite {
		t.Errorf("the favourite's return gave the lead to %d", winner)
	}
}

func TestShadowsAreTheExpertsThemselves(t *testing.T) {
	requests := popularAmongScans().take(25_000)
	requests[100].Size = 1 << 30
	config := Config{Capacity: 1 << 20, Mode: Adaptive}
	r := start(t, config).replay(requests)
	status := r.Status()
	for _, shadow := range status.Shadows {
		full := start(t, Config{Capacity: 1 << 20, Policy: shadow.Policy}).replay(requests)
		near(t, shadow.Policy+"'s hit ratio", shadow.HitRatio, full.hitRatio(), 1e-9)
		near(t, shadow.Policy+"'s byte hit ratio", shadow.ByteHitRatio, full.byteHitRatio(), 1e-9)
		if shadow.Policy == "lru" {
			near(t, "the saving of requests", float64(status.SavedRequests), full.missed.requests-r.missed.requests, 0)
			near(t, "the saving of bytes", float64(status.SavedBytes), full.missed.bytes-r.missed.bytes, 0)
		}
	}
	if again := start(t, config).replay(requests).Status(); !reflect.DeepEqual(again, status) || status.SavedRequests <= 0 {
		t.Errorf("one run gives %+v and the next %+v", status.Measurements, again.Measurements)
	}
}

func TestWatchingChangesNothingAndForetellsAdaptive(t *testing.T) {
	requests := popularAmongScans().take(30_000)
	adaptive := start(t, Config{Capacity: 1 << 20, Mode: Adaptive}).replay(requests).Status()
	for _, config := range []Config{{}, {Mode: Linear}, {Policy: "lru"}, {Policy: "lhd"}} {
		config.Capacity = 1 << 20
		plain := start(t, config).replay(requests)
		config.WatchShadows = true
		watched := start(t, config).replay(requests)
		if watched.missed != plain.missed || !slices.Equal(watched.switches, plain.switches) {
			t.Errorf("%+v: watching changed the misses from %v to %v", config, plain.missed, watched.missed)
		}
		status := watched.Status()
		near(t, "the foretold saving", float64(status.AdaptiveSavedRequests), float64(adaptive.SavedRequests), 0.005*float64(len(requests)))

		config.Mode = Adaptive
		if victims := watched.reconfigure(t, config); len(victims) > 0 || watched.Active() != status.Leader {
			t.Errorf("turning adaptive on evicted %d and chose %s, not %s", len(victims), watched.Active(), status.Leader)
		}
	}
}

func TestAReloadKeepsTheLeaderAndTheSavings(t *testing.T) {
	traffic := popularAmongScans()
	r := start(t, Config{Capacity: 1 << 20, Mode: Adaptive}).replay(traffic.take(15_000))
	before := r.Status()
	r.reconfigure(t, Config{Capacity: 1 << 19, Mode: Adaptive, Objective: forBytes})
	if after := r.Status(); after.Active != before.Active || after.SavedRequests != before.SavedRequests || r.Used() > 1<<19 {
		t.Errorf("%s had saved %d; now %s has saved %d and holds %d bytes", before.Active, before.SavedRequests, after.Active, after.SavedRequests, r.Used())
	}
	r.reconfigure(t, Config{Capacity: 1 << 19})
	if r.Active() != "gdsf" || r.Status().Measurements != nil || r.history != nil {
		t.Errorf("after adaptive is turned off: %+v", r.Status())
	}
}

func noShadowHits(t *testing.T, r *run) {
	t.Helper()
	status := r.Status()
	for _, shadow := range status.Shadows {
		near(t, shadow.Policy+"'s hit ratio", shadow.HitRatio, 0, 0)
	}
	near(t, "the hit ratio at twice the capacity", status.HitRatioDouble, 0, 0)
}

func TestPurgesReachTheShadows(t *testing.T) {
	// S3-FIFO refuses objects this large, so only the shadows hold them.
	requests := loop(0, 4, 200).take(4)
	r := start(t, Config{Capacity: 1000, Policy: "s3fifo", WatchShadows: true}).replay(requests)
	for _, q := range requests {
		if r.Remove(q.Key) {
			t.Fatalf("%d was resident", q.Key)
		}
	}
	r.replay(requests).Clear()
	noShadowHits(t, r.replay(requests))
	near(t, "with no purge, LRU's hit ratio", r.replay(requests).Status().Shadows[baseline].HitRatio, 0.25, 0)
}

func TestExpiryReachesTheShadows(t *testing.T) {
	// The cache holds the small objects, and only the shadows the large ones.
	requests := append(loop(0, 3, 200).take(3), loop(3, 3, 10).take(3)...)
	r := start(t, Config{Capacity: 1000, Policy: "s3fifo", WatchShadows: true})
	now := time.Unix(1e9, 0)
	fetch := func(requests []Request, after time.Duration) {
		now = now.Add(after)
		for _, q := range requests {
			r.LookupFetched(q, now, time.Minute)
			r.Admit(q, nil)
		}
	}
	const rounds = 3 * maxDates
	for range rounds {
		fetch(requests, 61*time.Second)
	}
	noShadowHits(t, r)
	fetch(requests[:3], 59*time.Second)
	if saved, dates := r.Status().SavedRequests, len(r.shadows.calendar.dates); saved != -3 || dates > maxDates {
		t.Errorf("within the lifetime: saved %d requests, want -3; %d dates are kept", saved, dates)
	}
}

func TestShadowsDoNotHoldWhatTheCacheMayNot(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 20, MaxObjectSize: 999, Mode: Adaptive}).replay(loop(0, 5, 1000).take(50))
	noShadowHits(t, r)
}

func TestObjectsStoredWithNoRequestReachTheShadows(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 20, Mode: Adaptive})
	r.Adopt(policy.Resident{Key: 1, Size: 100})
	r.Admit(Request{Key: 2, Size: 100}, nil)
	for _, shadow := range r.replay(loop(1, 2, 100).take(2)).Status().Shadows {
		near(t, shadow.Policy+"'s hit ratio", shadow.HitRatio, 1, 0)
	}
}
