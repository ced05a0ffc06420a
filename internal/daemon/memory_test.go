package daemon

import (
	"math"
	"runtime/debug"
	"strings"
	"testing"
	"testing/fstest"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/proxy"
)

func TestGoLimitLiesBetweenAFullCacheAndThePromise(t *testing.T) {
	for _, capacity := range []int64{1 << 10, 1 << 20, 256 << 20, 64 << 30} {
		peak := promisedPeak(proxy.Config{}, capacity)
		if want := capacity*5/4 + 64<<20; peak != want {
			t.Errorf("capacity %d: peak %d, want %d", capacity, peak, want)
		}
		if limit := goLimit(peak, capacity); limit > peak-outsideGo || limit < capacity+capacity/8+16<<20 {
			t.Errorf("capacity %d: limit %d", capacity, limit)
		}
	}
	raised := proxy.Config{ShadowBudget: 124 << 20, Limits: proxy.Limits{BytesInFlight: 148 << 20}}
	if got := promisedPeak(raised, 256<<20); got != (384+200)<<20 {
		t.Errorf("with two budgets raised by 100 MiB: peak %d", got)
	}
	huge := proxy.Config{ShadowBudget: math.MaxInt64, Limits: proxy.Limits{BytesInFlight: math.MaxInt64}}
	if got := goLimit(promisedPeak(huge, math.MaxInt64), math.MaxInt64); got <= 0 {
		t.Errorf("the largest sizes overflow to %d", got)
	}
}

func TestMemoryWarnings(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	for _, test := range []struct {
		limiter *memoryLimiter
		want    string
	}{
		{&memoryLimiter{container: 384 << 20}, ""},
		{&memoryLimiter{container: 383 << 20}, "does not fit the container"},
		{&memoryLimiter{userLimit: 350 << 20}, ""},
		{&memoryLimiter{userLimit: 256 << 20}, "GOMEMLIMIT"},
	} {
		core, logs := observer.New(zap.WarnLevel)
		test.limiter.log = zap.New(core)
		test.limiter.follow(proxy.Config{}, 256<<20)
		if got := logs.All(); len(got) != min(1, len(test.want)) || len(got) == 1 && !strings.Contains(got[0].Message, test.want) {
			t.Errorf("%+v: logged %v, want %q", test.limiter, got, test.want)
		}
	}
}

func TestCgroupMemoryLimit(t *testing.T) {
	for name, test := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"no cgroups":           {nil, 0},
		"v2 container":         {map[string]string{"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "500\n"}, 500},
		"v2 without a limit":   {map[string]string{"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n"}, 0},
		"v2 tighter parent":    {map[string]string{"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "900", "sys/fs/cgroup/a/memory.max": "700"}, 700},
		"v1 mounted at itself": {map[string]string{"proc/self/cgroup": "4:cpu,memory:/docker/x\n0::/\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "600"}, 600},
		"v1 without a limit":   {map[string]string{"proc/self/cgroup": "4:memory:/\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712"}, 0},
	} {
		root := fstest.MapFS{}
		for path, text := range test.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupMemoryLimit(root); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}
