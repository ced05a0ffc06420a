package selector

import (
	"fmt"
	"testing"

	"github.com/scion-cache/scion-proxy/policy"
)

const guardedCapacity = 4 << 20

// selectors returns the settings of every selector, and of models that put
// each expert in charge.
func selectors() map[string]Config {
	configs := map[string]Config{
		"p90": {Mode: P90}, "linear": {Mode: Linear}, "adaptive": {Mode: Adaptive}, "linear for bytes": {Mode: Linear, Objective: forBytes},
	}
	for _, name := range policy.Names() {
		model := devotedModel("omr")
		model.Experts[1], model.Fallback = name, name
		model.Experts, model.Weights, model.Bias = model.Experts[1:2], model.Weights[:1], model.Bias[:1]
		configs["a model of "+name] = Config{Model: model}
	}
	for name, config := range configs {
		config.Capacity, config.Window = guardedCapacity, 1000
		configs[name] = config
	}
	return configs
}

func TestWhatFitsInFreeRoomIsStored(t *testing.T) {
	for name, config := range selectors() {
		for _, small := range []int{0, 1100} {
			r := start(t, config).replay(loop(1, 1<<30, 100).take(small))
			file := Request{Key: 0, Size: guardedCapacity - r.Used()}
			if r.request(file); !r.request(file) {
				t.Errorf("%s does not store %d bytes beside %d small objects", name, file.Size, small)
			}
		}
	}
}

func TestPopularLargeObjectsAreHeldWhileTheyArePopular(t *testing.T) {
	for name, config := range selectors() {
		for _, files := range []struct{ count, percent int64 }{{1, 3}, {1, 30}, {1, 80}, {2, 25}} {
			t.Run(fmt.Sprint(name, files), func(t *testing.T) {
				small := zipf(100, 20_000, 1.01, 500, 2)
				large := loop(0, uint64(files.count), guardedCapacity*files.percent/100)
				r := start(t, config).replay(small.take(12_000))
				for round := range 12 * files.count {
					if hit := r.replay(small.take(40)).request(large()); !hit && round >= 6*files.count {
						t.Fatalf("a miss in round %d, after %+v", round, r.switches)
					}
				}
				if r.replay(loop(1<<30, 1<<30, 1000).take(4000)); heldBytes(r.Cache) > 0 {
					t.Errorf("%d bytes are held that nobody asks for", heldBytes(r.Cache))
				}
			})
		}
	}
}

func TestALargeObjectEntersAColdCacheAtItsSecondRequest(t *testing.T) {
	for name, config := range selectors() {
		small, file := loop(1, 1<<30, 1000), Request{Key: 0, Size: guardedCapacity / 3}
		r := start(t, config).replay(small.take(6000))
		for request := 1; request <= 4; request++ {
			if hit := r.replay(small.take(100)).request(file); !hit && request > 2 {
				t.Errorf("%s misses request %d", name, request)
			}
		}
	}
}

func heldBytes(c *Cache) int64 {
	if g, ok := c.live.(*guard); ok {
		return g.held.Used()
	}
	return 0
}

func TestAReloadPinsAnExpertBareAndGuardsItAgain(t *testing.T) {
	config := Config{Capacity: guardedCapacity, Window: 100}
	r := start(t, config).replay(loop(1, 1<<30, 100).take(150))
	file := Request{Key: 0, Size: guardedCapacity / 4}
	r.reconfigure(t, Config{Capacity: guardedCapacity, Policy: "s3fifo"})
	if r.request(file); r.request(file) {
		t.Error("a pinned s3fifo stored a quarter of the capacity")
	}
	r.reconfigure(t, config)
	if r.request(file); !r.request(file) || r.Active() != "s3fifo" {
		t.Errorf("%s, chosen by p90, left the room empty", r.Active())
	}
}
