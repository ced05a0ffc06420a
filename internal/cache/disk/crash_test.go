package disk

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/catalog"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/testkit/fakefolder"
)

const modelObjects = 70

// promise is what the tier has confirmed of one object: versions up to dead are
// gone, and heads up to stale are stale.
type promise struct{ dead, stale int }

type promises [modelObjects]promise

// model drives a tier at random, and knows what it may serve.
type model struct {
	random *rand.Rand
	// clock numbers versions and heads.
	clock  int
	latest [modelObjects]object

	mu sync.Mutex
	// recorded must survive a crash; live also has what could not be recorded.
	recorded, live promises
}

func (m *model) confirm(f *fixture, r Receipt, concerns func(number int) bool, change func(*promise)) {
	err := f.Await(r)
	m.mu.Lock()
	defer m.mu.Unlock()
	for number := range modelObjects {
		if concerns(number) {
			change(&m.live[number])
			if err == nil {
				change(&m.recorded[number])
			}
		}
	}
}

func (m *model) step(f *fixture) {
	m.clock++
	number := min(m.random.IntN(modelObjects), m.random.IntN(modelObjects))
	only := func(n int) bool { return n == number }
	end := func(p *promise) { p.dead = m.clock - 1 }
	expire := func(p *promise) { p.stale = m.clock - 1 }
	o := &m.latest[number]
	o.number = number

	switch choice := m.random.IntN(100); {
	case choice < 45:
		number = m.random.IntN(modelObjects)
		m.latest[number] = object{number: number, version: m.clock, head: m.clock, size: m.random.IntN(15_000) << m.random.IntN(3)}
		e := m.latest[number].entry()
		f.Request(e)
		receipt, _ := f.Put(e, 0)
		m.confirm(f, receipt, only, end)
	case choice < 75:
		f.Request(o.entry())
		check(f, number, m.live[number])
	case choice < 87:
		if old := f.get(number); old.found {
			renewed := old.object
			renewed.head = m.clock
			f.Renew(old.entry(), renewed.entry(), 0)
		}
	case choice < 89:
		m.confirm(f, f.Remove(o.entry()), only, end)
	case choice < 91:
		m.confirm(f, f.Expire(o.entry()), only, expire)
	default:
		selection, concerns := m.selection(number)
		if m.random.IntN(2) == 0 {
			m.confirm(f, f.Purge(selection, true), concerns, expire)
		} else {
			m.confirm(f, f.Purge(selection, false), concerns, end)
		}
	}
}

func (m *model) selection(number int) (*store.Selection, func(int) bool) {
	switch choice := m.random.IntN(60); {
	case choice == 0:
		return &store.Selection{}, func(int) bool { return true }
	case choice < 6:
		return &store.Selection{Tags: []string{tagOf(number)}}, func(n int) bool { return tagOf(n) == tagOf(number) }
	case choice < 9:
		pattern := store.Pattern{Subject: store.TargetSubject, Regexp: regexp.MustCompile(strconv.Itoa(number%10) + "$")}
		return &store.Selection{Patterns: []store.Pattern{pattern}}, func(n int) bool { return n%10 == number%10 }
	case choice < 12:
		prefix := targetOf(number)[:4]
		return &store.Selection{Prefixes: []string{prefix}}, func(n int) bool { return strings.HasPrefix(targetOf(n), prefix) }
	}
	return &store.Selection{Hosts: []string{"host"}, Targets: []string{targetOf(number)}}, func(n int) bool { return n == number }
}

func check(f *fixture, number int, p promise) served {
	f.t.Helper()
	got := f.get(number)
	if got.found && (got.version <= p.dead || got.head <= p.stale && !got.expired) {
		f.t.Fatalf("served %+v in spite of %+v", got, p)
	}
	return got
}

func checkAll(f *fixture, p promises) (all [modelObjects]served) {
	f.t.Helper()
	for number := range all {
		all[number] = check(f, number, p[number])
	}
	return all
}

// crash is what a power cut left, and what had been promised by then.
type crash struct {
	files    map[string][]byte
	promises promises
}

func restart(t *testing.T, c crash, settings Settings) [modelObjects]served {
	f, err := tryOpen(t, fakefolder.New(c.files), settings)
	if err != nil {
		t.Fatal(err)
	}
	defer f.close()
	return checkAll(f, c.promises)
}

func TestPowerCutAtEveryWriteAndSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings := settingsFor(catalog.MinCapacity)
		m, cutting := &model{random: rand.New(rand.NewPCG(1, 1))}, rand.New(rand.NewPCG(1, 2))
		var last crash
		var cuts, survivors int
		var evictions uint64
		// Each life starts from a crash of the one before, so recoveries are cut too.
		for range 3 {
			var crashes []crash
			in := fakefolder.New(last.files)
			m.recorded, m.live = last.promises, last.promises
			in.Before(func(call fakefolder.Call) error {
				m.mu.Lock()
				defer m.mu.Unlock()
				if call.Changes {
					crashes = append(crashes, crash{in.Cut(cutting), m.recorded})
				}
				return nil
			})
			f := open(t, in, settings)
			for range 3 {
				before := checkAll(f, m.live)
				for range 30 {
					m.step(f)
					if m.random.IntN(3) > 0 {
						synctest.Wait()
					}
				}
				settle()
				after := checkAll(f, m.live)
				for _, c := range crashes {
					for number, got := range restart(t, c, settings) {
						if old := before[number]; old.found && after[number].version == old.version {
							if survivors++; got.version != old.version {
								t.Fatalf("%+v was synced and is still wanted, but a crash left %+v", old, got)
							}
						}
					}
				}
				m.mu.Lock()
				cuts, last, crashes = cuts+len(crashes), crashes[m.random.IntN(len(crashes))], nil
				m.mu.Unlock()
			}
			evictions += f.Status().Evictions
			f.close()
			if in.Peak() > settings.Capacity {
				t.Fatalf("the files took %d bytes of %d", in.Peak(), settings.Capacity)
			}
		}
		if cuts < 500 || survivors < 5000 || evictions == 0 {
			t.Fatalf("the run shows too little: %d cuts, %d survivors, %d evictions", cuts, survivors, evictions)
		}
	})
}

func TestModelWithFailingCallsAndRestarts(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m, failing := &model{random: rand.New(rand.NewPCG(seed, 1))}, rand.New(rand.NewPCG(seed, 2))
				var files map[string][]byte
				var served int
				for range 8 {
					in := fakefolder.New(files)
					m.live = m.recorded
					settings := settingsFor(catalog.MinCapacity << m.random.IntN(2))
					f := open(t, in, settings)
					in.Before(func(fakefolder.Call) error {
						m.mu.Lock()
						defer m.mu.Unlock()
						if failing.Uint64N(200) < seed {
							return []error{syscall.EIO, syscall.ENOSPC}[failing.IntN(2)]
						}
						return nil
					})
					for range 250 {
						m.step(f)
						if choice := m.random.IntN(20); choice == 0 {
							settle()
						} else if choice < 12 {
							synctest.Wait()
						}
					}
					for _, got := range checkAll(f, m.live) {
						if got.found {
							served++
						}
					}
					files = in.Cut(m.random)
					if err := f.Close(); err == nil && m.random.IntN(2) == 0 {
						files, m.recorded = in.Cut(m.random), m.live
					}
				}
				if served < 50 {
					t.Fatalf("only %d objects were served", served)
				}
			})
		})
	}
}
