package main

import (
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func contend() {
	var mu sync.Mutex
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for range 100 {
				holdAndYield(&mu)
			}
		})
	}
	group.Wait()
}

func holdAndYield(mu *sync.Mutex) {
	mu.Lock()
	runtime.Gosched()
	mu.Unlock()
}

func ownProfile() (map[string]contention, error) {
	var text strings.Builder
	if err := pprof.Lookup("mutex").WriteTo(&text, 1); err != nil {
		return nil, err
	}
	return parseMutexProfile(text.String())
}

func TestAContendedLockShowsUnderItsHolder(t *testing.T) {
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(0))
	if _, err := ownProfile(); err == nil {
		t.Error("a profile that is off passed for one with no contention")
	}
	runtime.SetMutexProfileFraction(1)
	testbin.Eventually(t, "contention in holdAndYield", func() bool {
		contend()
		sites, err := ownProfile()
		if err != nil {
			t.Fatal(err)
		}
		return sites["scale.holdAndYield"].waits > 0 && sites["scale.holdAndYield"].seconds > 0
	})
}
