package policytest_test

import (
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/baseline"
	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

// bound is the one name that is not a cache.
const bound = "pfoo-l"

// everyName leaves the two that train trees to the full run: they take most of
// the time, and have no goroutine for the race detector to check.
func everyName() []string {
	return slices.DeleteFunc(append(policy.Names(), baseline.Names()...), func(name string) bool {
		return testing.Short() && (name == "lrb" || name == "hr-cache")
	})
}

func isExpert(name string) bool { return slices.Contains(policy.Names(), name) }

// forEachCache runs a test on every expert and baseline, present and future.
func forEachCache(t *testing.T, test func(t *testing.T, name string)) {
	for _, name := range everyName() {
		if name != bound {
			t.Run(name, func(t *testing.T) { test(t, name) })
		}
	}
}

type fataler interface{ Fatal(args ...any) }

// build returns the named policy, ready for requests. Of a grid it takes the
// middle.
func build(t fataler, name string, o policy.Options, requests []policytest.Request) policy.Policy {
	if isExpert(name) {
		p, err := policy.New(name, o)
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	options := baseline.Options{Options: o, Requests: int64(len(requests))}
	if baseline.Offline(name) {
		options.Future = new(baseline.Future)
		for _, r := range requests {
			options.Future.Add(r.Key, r.Size)
		}
	}
	variants, err := baseline.Variants(name, options)
	if err != nil {
		t.Fatal(err)
	}
	return variants[len(variants)/2]
}

func run(t fataler, name string, capacity int64, requests []policytest.Request) policytest.Counts {
	return policytest.Replay(build(t, name, policy.Options{Capacity: capacity}, requests), requests)
}
